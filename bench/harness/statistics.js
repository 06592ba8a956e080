export const sum = (values) => values.reduce((total, value) => total + value, 0);

export function quantile(values, share) {
  const sorted = Float64Array.from(values).sort();
  const place = (sorted.length - 1) * share;
  const below = sorted[Math.floor(place)];
  return below + (sorted[Math.ceil(place)] - below) * (place % 1);
}

/** The median and quartiles of each measure over the rounds. One that is NaN does not apply. */
export function summarize(samples) {
  const summaries = Object.keys(samples[0]).map((measure) => {
    const rounds = samples.map((sample) => sample[measure]);
    const [low, median, high] = [0.25, 0.5, 0.75].map((share) => quantile(rounds, share));
    return [measure, { median, low, high, rounds }];
  });
  return Object.fromEntries(summaries.filter(([, { median }]) => Number.isFinite(median)));
}
