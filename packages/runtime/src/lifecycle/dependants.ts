import type { KnownPeer } from '../bus/names/peer-record.ts';
import type { Endable, Ending } from './ending.ts';
import type { Shutdown } from './shutdown.ts';

/** Something that a service has started, and that ends with it. */
export interface Dependant extends Endable {
  /** Waits until it is up, reserves its names, and gives the instances that stand by for them. */
  prepare?(): Promise<KnownPeer[]>;
  /** Takes up those names. */
  promote?(): Promise<void>;
  /** Its turn to end will come, and what it calls may be gone before that. */
  forewarn?(): void;
}

/** All that one service has started, in order. */
export class Dependants {
  readonly #all = new Set<Dependant>();
  /** Once set, nothing more may be started. */
  closed = false;
  /** During a reload, the instance before still holds the names that these are started under. */
  standBy: boolean;

  constructor(standBy: boolean) {
    this.standBy = standBy;
  }

  /** Gives the function that takes it off the list. */
  add(dependant: Dependant): () => void {
    this.#all.add(dependant);
    return () => void this.#all.delete(dependant);
  }

  async prepare(): Promise<KnownPeer[]> {
    const standbys: KnownPeer[] = [];
    for (const dependant of this.#all) standbys.push(...((await dependant.prepare?.()) ?? []));
    return standbys;
  }

  async promote(): Promise<void> {
    this.standBy = false;
    await Promise.all([...this.#all].map((dependant) => dependant.promote?.()));
  }

  forewarn(): void {
    for (const dependant of this.#all) dependant.forewarn?.();
  }

  end(shutdown: Shutdown, down: () => Ending['down']): Promise<void> {
    this.closed = true;
    return shutdown.endInReverse([...this.#all], () => ({
      // A parent that is restarted may or may not start them again, so nobody should wait for that.
      successor: shutdown.ending.successor === 'reload' ? 'reload' : 'none',
      down: down(),
    }));
  }
}
