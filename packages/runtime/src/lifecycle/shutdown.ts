import { clock } from '../platform/clock.ts';
import { log } from '../platform/report.ts';
import { type Endable, type Ending, merge } from './ending.ts';

// What is held back from one that is ending, for each that ends after it and for their owner.
const RESERVE_MS = 250;

/** An ending that is under way, which later ones can change. It passes each change down. */
export class Shutdown {
  ending: Ending;
  #passDown = (): void => {};

  constructor(ending: Ending) {
    this.ending = ending;
  }

  amend(later: Ending): void {
    this.ending = merge(this.ending, later);
    this.#passDown();
  }

  /** Ends each within the one deadline, last first. A kill does not wait for their turns. */
  async endInReverse(all: readonly Endable[], more?: () => Partial<Ending>): Promise<void> {
    const left = [...all];
    const end = (endable: Endable): Promise<unknown> =>
      endable
        .end({ ...this.#endingBelow(left.length), ...more?.() })
        .catch((error) => log('An orderly stop failed.', error));
    this.#passDown = () => {
      for (const endable of left.slice(this.ending.reason === 'killed' ? 0 : -1)) void end(endable);
    };
    if (this.ending.reason === 'killed') this.#passDown();
    for (; left.length > 0; left.pop()) await end(left.at(-1)!);
  }

  #endingBelow(count: number): Ending {
    const { reason, deadline, successor, standbys, down } = this.ending;
    if (reason === 'killed') return this.ending;
    const reserve = Math.min((deadline - clock.now()) / 4, RESERVE_MS * count);
    return { reason: 'stopped', deadline: deadline - reserve, successor, standbys, down };
  }
}
