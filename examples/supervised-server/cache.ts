import { Service } from '@ipcm/runtime';

const CAPACITY = 10_000;

/** Remembers the latest answers for all replicas. After a crash it starts empty. */
export class Cache extends Service {
  static module = import.meta.url;
  #answers = new Map<number, number[]>();

  get(number: number): number[] | undefined {
    return this.#answers.get(number);
  }

  set(number: number, factors: number[]): void {
    this.#answers.set(number, factors);
    if (this.#answers.size > CAPACITY) this.#answers.delete(this.#answers.keys().next().value!);
  }
}
