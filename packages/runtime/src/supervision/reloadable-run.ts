import type { Instance } from '../placement/instance.ts';
import type { Exit } from '../platform/exit.ts';
import type { Run } from './supervision.ts';

export interface Placed {
  readonly instance: Instance;
  /** Resolves once it has exited, and all that it had sent has been read. */
  readonly departed: Promise<Exit>;
}

/** What a supervisor takes for one run of a service, though a reload may swap the instance. */
export class ReloadableRun implements Run {
  readonly started: Promise<void>;
  readonly exited: Promise<Exit>;
  current: Placed;
  readonly #settleIn: () => Promise<void>;
  #successor: Placed | undefined;
  #phase: 'serving' | 'handing over' | 'ending' = 'serving';

  /** `settleIn` is called whenever an instance has taken up the name. */
  constructor(first: Placed, settleIn: () => Promise<void>) {
    this.current = first;
    this.#settleIn = settleIn;
    this.started = first.instance.started.then(settleIn);
    this.exited = this.#follow();
  }

  /** Starts a successor beside the instance, and swaps them only if that start succeeds. */
  async replace(place: () => Placed, drainLimit: number): Promise<void> {
    await this.started.catch(() => {});
    if (this.#phase !== 'serving') return;
    const old = this.current;
    const successor = (this.#successor = place());
    try {
      await successor.instance.started;
      if (this.#phase === 'serving') {
        this.#phase = 'handing over';
        await old.instance.stop({ final: false, limit: drainLimit });
        await old.departed;
      }
      if (this.#hasEnded()) return;
      await successor.instance.promote();
      await this.#settleIn();
    } catch (error) {
      if (!this.#hasEnded() || this.current === successor) throw error;
    }
  }

  async stop(final: boolean): Promise<void> {
    this.#phase = 'ending';
    void this.#successor?.instance.stop({ final });
    await this.current.instance.stop({ final });
    await this.exited;
  }

  async kill(): Promise<void> {
    this.#phase = 'ending';
    void this.#successor?.instance.kill();
    await this.current.instance.kill();
    await this.exited;
  }

  #hasEnded(): boolean {
    return this.#phase === 'ending';
  }

  async #follow(): Promise<Exit> {
    for (;;) {
      const exit = await this.current.departed;
      const successor = this.#successor;
      this.#successor = undefined;
      if (this.#phase === 'handing over') {
        this.#phase = 'serving';
        this.current = successor!;
        continue;
      }
      this.#phase = 'ending';
      await successor?.instance.stop({ final: true });
      await successor?.departed;
      return exit;
    }
  }
}
