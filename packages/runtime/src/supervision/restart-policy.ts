import { clock, limitOf } from '../platform/clock.ts';
import { badOption, is } from '../platform/options.ts';
import type { RestartLimits } from '../service/settings.ts';

export const limitRules = {
  maxRestarts: is.count(0),
  within: is.milliseconds,
  backoff: is.shape({ min: is.milliseconds, max: is.milliseconds }),
};

export const restartRule = is.oneOf('temporary', 'transient', 'permanent');

export function checkBackoff({ backoff }: RestartLimits): void {
  if ((backoff?.min ?? 0) > (backoff?.max ?? Infinity))
    throw badOption('backoff.min must not be above backoff.max.');
}

/** Counts the recent restarts under one supervisor. */
export class RestartRecord<Supervised extends { readonly limits: RestartLimits }> {
  readonly #limits: RestartLimits;
  #restarts: { child: Supervised; until: number }[] = [];

  constructor(limits: RestartLimits) {
    this.#limits = limits;
  }

  /** The limits for a child: its own, where it has them, and else the supervisor's. */
  limitsFor(child: Supervised): { maxRestarts: number; within: number; min: number; max: number } {
    const { maxRestarts = 5, within = 10_000 } = { ...this.#limits, ...child.limits };
    const { min = 100, max = Math.max(min, 5000) } = {
      ...this.#limits.backoff,
      ...child.limits.backoff,
    };
    return { maxRestarts, within: limitOf(within), min, max };
  }

  /** Records a restart, and gives the pause before it, or `undefined` if it is one too many. */
  admit(child: Supervised): number | undefined {
    const { maxRestarts, within, min, max } = this.limitsFor(child);
    const now = clock.now();
    this.#restarts = this.#restarts.filter(({ until }) => until > now);
    const own = this.#restarts.filter((restart) => restart.child === child).length;
    const hasOwnLimit = (other: Supervised): boolean => other.limits.maxRestarts !== undefined;
    const counted = hasOwnLimit(child)
      ? own
      : this.#restarts.filter((restart) => !hasOwnLimit(restart.child)).length;
    if (counted >= maxRestarts) return undefined;
    this.#restarts.push({ child, until: now + within });
    return own === 0 ? 0 : Math.min(max, min * 2 ** Math.min(own - 1, 30));
  }
}
