import type { Endable, Ending, Standby } from './ending.ts';
import type { Shutdown } from './shutdown.ts';

/** Something that a service has started, and that ends with it. */
export interface Dependant extends Endable {
  /** Waits until it is up, reserves its names, and gives the instances that stand by for them. */
  prepare?(): Promise<Standby[]>;
  /** Takes up those names. */
  promote?(): Promise<void>;
  /** Its turn to end will come, and what it calls may be gone before that. */
  forewarn?(): void;
}

/**
 * Where a service stands in a reload of it or of one above it. Until it is promoted, the instances
 * before may hold the names that it starts others under. Those of a `prepared` one may be called already.
 */
export type ReloadStage = 'starting' | 'prepared' | 'promoted';

/** All that one service has started, in order. */
export class Dependants {
  readonly #all = new Set<Dependant>();
  /** Once set, nothing more may be started. */
  closed = false;
  reloadStage: ReloadStage;

  constructor(reloadStage: ReloadStage) {
    this.reloadStage = reloadStage;
  }

  /** Gives the function that takes it off the list. */
  add(dependant: Dependant): () => void {
    this.#all.add(dependant);
    return () => void this.#all.delete(dependant);
  }

  async prepare(): Promise<Standby[]> {
    const standbys: Standby[] = [];
    for (const dependant of this.#all) standbys.push(...((await dependant.prepare?.()) ?? []));
    if (this.reloadStage === 'starting') this.reloadStage = 'prepared';
    return standbys;
  }

  async promote(): Promise<void> {
    this.reloadStage = 'promoted';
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
