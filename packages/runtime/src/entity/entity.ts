import type { ServiceContext } from '../service/context.ts';
import { Service, type ServiceClass } from '../service/service.ts';

const BRAND = Symbol.for('ipcm.Entity');

/** When a timer fires: in some milliseconds, at a time, or again and again. */
export type TimerSchedule = { after: number } | { at: Date | number } | { every: number };

/** `ctx.timers`: an entity's timers, which are stored with its state. */
export interface EntityTimers {
  /** Has `on_timer(name, payload)` run, also if the entity sleeps by then. It replaces one of that name. */
  set(name: string, when: TimerSchedule, payload?: unknown): void;
  clear(name: string): void;
}

/** What an entity's `ctx` has beside that of a service. */
export interface EntityContext {
  /** Which entity this is. */
  readonly key: string;
  readonly timers: EntityTimers;
  /** Deletes the state and the timers when this turn commits. */
  remove(): void;
}

/**
 * The base of an actor that exists once for each key. It wakes on its first message, sleeps when it is
 * idle, and each of its turns is a transaction on `state`.
 */
export class Entity<Events extends object = object> extends Service<Events> {
  /** The version of the state's shape. 1 by default. */
  declare static version?: number;
  /** Brings a state that was stored under an earlier `version` up to date. */
  static migrate?(state: never, from: number): unknown;

  /** What is stored: any value that can travel. Its initial value is what a new key starts with. */
  declare state: unknown;
  declare readonly ctx: ServiceContext<Events> & EntityContext;
}

Object.defineProperty(Entity, BRAND, { value: true });

export interface EntityClass extends ServiceClass {
  readonly version?: number;
  migrate?(state: unknown, from: number): unknown;
}

/** An instance, as the runtime sees it. */
export interface EntityInstance {
  state: unknown;
  on_start?(): unknown;
  on_timer?(name: string, payload: unknown): unknown;
  on_cleanup?(reason: string): unknown;
}

export const isEntityClass = (value: unknown): value is EntityClass =>
  typeof value === 'function' && BRAND in value;
