import type { Exit } from '../platform/exit.ts';
import { type Endable, type Ending, type Standby, stopped } from './ending.ts';

/** One life of something that can be supervised: a service, a worker, or a supervisor. */
export interface Run extends Endable {
  readonly started: Promise<void>;
  /** Never rejects. */
  readonly exited: Promise<Exit>;
}

/** One instance, as its starter sees it. */
export interface Replaceable extends Run {
  /** Its ending, once it has one. */
  readonly ending: Ending | undefined;
  /** Gives it and those below it, once they are all up. Like `promote`, it rejects if it ends first. */
  prepare(): Promise<Standby[]>;
  promote(): Promise<void>;
}

/** What a supervisor takes for one run of a service, though a reload may swap the instance. */
export class ReloadableRun<Instance extends Replaceable> implements Run {
  readonly started: Promise<void>;
  readonly exited: Promise<Exit>;
  current: Instance;
  readonly #onNamed: () => Promise<void>;
  #successor: Instance | undefined;
  #phase: 'serving' | 'handing over' | 'ending' = 'serving';

  /** `onNamed` is called whenever an instance has taken up the name. */
  constructor(first: Instance, onNamed: () => Promise<void>) {
    this.current = first;
    this.#onNamed = onNamed;
    this.started = first.started.then(onNamed);
    this.exited = this.#follow();
  }

  /** Starts a successor beside the instance, and swaps them only if that start succeeds. */
  async replace(launch: () => Instance): Promise<void> {
    await this.started.catch(() => {});
    const old = this.current;
    if (this.#phase !== 'serving' || old.ending) return;
    const successor = (this.#successor = launch());
    try {
      await successor.started;
      const standbys = await successor.prepare();
      // Nobody hands over to these, so they serve only once the old one is gone. It must not wait for them.
      const down = standbys.filter(({ isNew }) => isNew).map(({ name }) => name);
      // One that has begun to end by itself is not replaced: its restart rule decides what follows.
      if (this.#isEnding || old.ending) return void (await this.exited);
      this.#phase = 'handing over';
      // The old one cannot go on now, but it must not hold the name for long with nobody to hand it to.
      void successor.exited.then(() => old.end(stopped({ successor: 'restart' })));
      await old.end(stopped({ successor: 'reload', standbys, down }));
      await old.exited;
      if (this.#isEnding) return;
      await successor.promote();
      await this.#onNamed();
    } catch (error) {
      if (!this.#isEnding || (await successor.exited).reason === 'crashed') throw error;
    }
  }

  async end(ending: Ending): Promise<void> {
    this.#phase = 'ending';
    void this.#successor?.end(ending);
    await this.current.end(ending);
    await this.exited;
  }

  get #isEnding(): boolean {
    return this.#phase === 'ending';
  }

  async #follow(): Promise<Exit> {
    for (;;) {
      const exit = await this.current.exited;
      const { ending } = this.current;
      const successor = this.#successor;
      // As by `terminate()`, which does not come by way of the starter.
      const isStopped = ending?.reason === 'stopped' && ending.successor === 'none';
      if (this.#phase === 'handing over' && !isStopped) {
        [this.#phase, this.current, this.#successor] = ['serving', successor!, undefined];
        continue;
      }
      this.#phase = 'ending';
      if (successor && !successor.ending) void successor.end(stopped());
      await successor?.exited;
      return exit;
    }
  }
}
