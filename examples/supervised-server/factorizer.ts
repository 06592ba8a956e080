import { PublicError, Service } from '@ipcm/runtime';
import type { Cache } from './cache.ts';

/** Work that blocks an event loop, and so does not belong in the HTTP server's. */
export class Factorizer extends Service {
  static module = import.meta.url;

  async factor(number: number): Promise<number[]> {
    // Unlike any other error, a PublicError reaches the caller as it is.
    if (!Number.isSafeInteger(number) || number < 2)
      throw new PublicError(`Give a whole number from 2 to ${Number.MAX_SAFE_INTEGER}.`);

    // A cache that is down costs time, never an answer.
    const cache = this.ctx.peer<Cache>('cache').with({ timeout: 2000 });
    const known = await cache.call.get(number).catch(() => undefined);
    if (known) return known;
    const factors = primeFactors(number);
    void cache.cast.set(number, factors);
    return factors;
  }
}

function primeFactors(number: number): number[] {
  const factors = [];
  let rest = number;
  for (let divisor = 2; divisor * divisor <= rest; divisor += divisor === 2 ? 1 : 2)
    for (; rest % divisor === 0; rest /= divisor) factors.push(divisor);
  return rest > 1 ? [...factors, rest] : factors;
}
