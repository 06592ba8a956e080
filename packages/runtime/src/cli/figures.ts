const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const;

/** A time in its two largest units, such as `3h12m`. */
export function duration(ms: number | undefined): string | undefined {
  if (ms === undefined) return undefined;
  if (ms < 999.5) return `${ms.toFixed(ms < 10 ? 1 : 0)}ms`;
  const whole = Math.round(ms);
  const first = UNITS.findIndex(([, size]) => whole >= size);
  return UNITS.slice(first, first + 2)
    .map(
      ([unit, size], index) => Math.floor((index ? whole % UNITS[first]![1] : whole) / size) + unit,
    )
    .join('');
}

export function mebibytes(bytes: number | undefined): string | undefined {
  return bytes === undefined ? undefined : `${Math.round(bytes / 2 ** 20)}M`;
}
