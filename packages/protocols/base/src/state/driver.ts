import type { Driver, Signals } from '../network/store.ts';
import type { StateConnection } from './contract.ts';

/** One service's rows, seen through one connection. It throws its driver's own errors. */
export interface StateSession extends Omit<StateConnection, 'keys' | 'close'> {
  /** The version of the layout, or `undefined` if there is none. */
  format(): Promise<number | undefined>;
  /** Several connections may do this at once. */
  create(format: number): Promise<void>;
  /** In order, the keys that have a state, from `first` on. */
  keysFrom(first: string, limit: number): Promise<string[]>;
}

/** The way to one service's rows on one server. */
export interface StateDriver extends Omit<Driver, 'open' | 'leaseMs'> {
  /** Gives commits a connection of their own, so that reads do not wait for the disk. */
  readonly commitsApart?: boolean;
  /** Connects, with nothing that keeps the event loop alive. */
  open(signals: Signals): Promise<StateSession>;
}
