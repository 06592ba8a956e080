import { real } from './clock.ts';

// No socket, child or timer of the runtime holds the event loop open by itself. This one timer does,
// for as long as anything is held, so there is a single answer to "why has the program not ended?".
const anchor = real.setInterval(() => {}, 2 ** 30).unref();
let holds = 0;

export function hold(): void {
  if (holds++ === 0) anchor.ref();
}

export function release(): void {
  if (--holds === 0) anchor.unref();
}

/** Keeps the program alive until the work has settled. */
export async function holding<T>(work: Promise<T>): Promise<T> {
  hold();
  try {
    return await work;
  } finally {
    release();
  }
}

/** One hold that can be switched on and off any number of times. */
export class Hold {
  #held = false;

  set(held: boolean): void {
    if (held === this.#held) return;
    this.#held = held;
    if (held) hold();
    else release();
  }
}
