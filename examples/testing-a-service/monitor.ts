import { Service } from '@ipcm/runtime';

export interface Pager {
  page(text: string): void;
}

/** Expects a heartbeat from each job, and pages someone once about a job that has gone silent. */
export class Monitor extends Service {
  static module = import.meta.url;
  static options = { interval: 60_000 };
  readonly #lastBeats = new Map<string, number>();
  readonly #patience: number;

  constructor(patience: number) {
    super();
    this.#patience = patience;
  }

  beat(job: string): void {
    this.#lastBeats.set(job, Date.now());
  }

  jobs(): string[] {
    return [...this.#lastBeats.keys()];
  }

  async on_interval(): Promise<void> {
    for (const [job, lastBeat] of this.#lastBeats) {
      if (Date.now() - lastBeat < this.#patience) continue;
      this.#lastBeats.delete(job);
      await this.ctx.peer<Pager>('pager').call.page(`${job} is silent`);
    }
  }
}
