/** A promise of `R` if `T` is a promise, and otherwise `R`. */
export type Following<T, R> = [T] extends [never]
  ? R
  : T extends PromiseLike<unknown>
    ? Promise<R>
    : R;

export type Outcome<T> = { threw: false; value: Awaited<T> } | { threw: true; error: unknown };

/**
 * Calls `body` and then `next`: at once, unless `body` gives a promise. In that case `next` waits for
 * it, and for `settle`.
 */
export function follow<T, R>(
  body: () => T,
  next: (outcome: Outcome<T>) => R,
  settle?: () => unknown,
): Following<T, R> {
  let value: T;
  try {
    value = body();
  } catch (error) {
    return next({ threw: true, error }) as Following<T, R>;
  }
  if (typeof (value as PromiseLike<unknown> | undefined)?.then !== 'function') {
    return next({ threw: false, value: value as Awaited<T> }) as Following<T, R>;
  }
  return Promise.resolve(value)
    .finally(settle)
    .then(
      (value) => next({ threw: false, value }),
      (error) => next({ threw: true, error }),
    ) as Following<T, R>;
}
