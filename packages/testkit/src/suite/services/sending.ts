import { type Message, Service } from '@ipcm/runtime';
import { Journal } from '../journal.ts';

/** Writes down each try of each number, and can die in the middle of one. */
export class Ledger extends Service {
  static module = import.meta.url;
  readonly #journal: Journal;

  constructor(journal: string) {
    super();
    this.#journal = new Journal(journal);
  }

  on_general_message({ content }: Message): void {
    this.#journal.write(`${content} 0`);
  }

  record(number: number, dies: 'never' | 'once' | 'always' = 'never'): void {
    const fatal =
      dies !== 'never' && !this.#journal.has(dies === 'once' ? `died-${number}` : 'mended');
    this.#journal.write(`${number} ${this.ctx.request.attempt}`);
    if (!fatal) return;
    this.#journal.write(`died-${number}`);
    process.kill(process.pid, 'SIGKILL');
  }
}

export class Sender extends Service {
  static module = import.meta.url;

  /** Casts numbers, and dies in the moment that the cast of `last` resolves, with later ones out. */
  async castAndDie(to: string, last: number): Promise<void> {
    const ledger = this.ctx.peer<Ledger>(to);
    for (let number = 0; ; number += 50) {
      const casts = Array.from({ length: 50 }, (_, step) => ledger.cast.record(number + step));
      void casts[last - number]?.then(() => process.kill(process.pid, 'SIGKILL'));
      await casts[0];
    }
  }

  /** Sends one large message after another. */
  async flood(to: string, size: number): Promise<void> {
    for (let number = 0; number < 100; number++) {
      await this.ctx.client.send(to, Buffer.alloc(size, number));
    }
  }

  async sendNumbers(to: string, count: number): Promise<void> {
    for (let number = 0; number < count; number++) await this.ctx.client.send(to, number);
  }
}
