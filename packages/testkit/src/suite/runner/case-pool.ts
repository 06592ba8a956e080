import { type CaseResult, runCase } from './case-process.ts';
import type { Job } from './job.ts';

/** Runs cases ahead of whoever asks for their results in order. */
export class CasePool {
  readonly #job: Job;
  readonly #concurrency: number;
  readonly #results = new Map<string, Promise<CaseResult>>();
  #waiting: string[];
  #running = 0;

  constructor(job: Job, names: string[], concurrency = 3) {
    this.#job = job;
    this.#waiting = [...names];
    this.#concurrency = concurrency;
  }

  resultOf(name: string): Promise<CaseResult> {
    if (!this.#results.has(name)) {
      // Those before it were passed over, as by mocha's --grep.
      this.#waiting = this.#waiting.slice(this.#waiting.indexOf(name) + 1);
      this.#start(name);
      this.#fill();
    }
    return this.#results.get(name)!;
  }

  /** Starts no more, and lets those that run clean up. */
  async close(): Promise<void> {
    this.#waiting = [];
    await Promise.allSettled(this.#results.values());
  }

  #fill(): void {
    while (this.#running < this.#concurrency && this.#waiting.length > 0) {
      this.#start(this.#waiting.shift()!);
    }
  }

  #start(name: string): void {
    const result = runCase(this.#job, name);
    const next = (): void => {
      this.#running--;
      this.#fill();
    };
    this.#running++;
    this.#results.set(name, result);
    result.then(next, next);
  }
}
