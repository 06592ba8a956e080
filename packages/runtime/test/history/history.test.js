// Draws systems and runs, performs them, and checks the record against the promises.
// A feature joins with its fields in draw-*.js, its step in steps.js, and its promise in checks/.
// IPCM_HISTORY_SEEDS picks the seeds, as `17` or `1-500`.
import fc from 'fast-check';
import { range } from '../support/outcomes.js';
import { check } from './check.js';
import { run } from './draw-run.js';
import { system } from './draw-system.js';
import { perform } from './perform.js';

const [first, last = first] = (process.env.IPCM_HISTORY_SEEDS ?? '1-20').split('-').map(Number);
const SHRINK_MS = Number(process.env.IPCM_HISTORY_SHRINK_MS ?? 60_000);
// A history spends most of its time waiting.
const AT_ONCE = 5;
const SEEDS_PER_TEST = 50;

/** Gives the report of a seed that fails. */
async function tryOut(seed) {
  let shrinkUntil = Infinity;
  const property = fc.asyncProperty(system, run, async (...drawn) => {
    if (Date.now() >= shrinkUntil) return;
    const broken = check(await perform(...drawn));
    if (broken.length === 0) return;
    shrinkUntil = Math.min(shrinkUntil, Date.now() + SHRINK_MS);
    const lines = broken.map(({ promise, evidence }) => `${promise}: ${JSON.stringify(evidence)}`);
    throw new Error(lines.join('\n  '));
  });
  const result = await fc.check(property, { seed, numRuns: 1, unbiased: true });
  if (!result.failed) return undefined;
  const [shrunkSystem, shrunkRun] = result.counterexample;
  return [
    `IPCM_HISTORY_SEEDS=${seed} breaks:\n  ${result.errorInstance.message}`,
    `The system, after ${result.numShrinks} shrinks:\n  ${JSON.stringify(shrunkSystem)}`,
    `The run:\n  ${shrunkRun.map((step) => JSON.stringify(step)).join('\n  ')}`,
  ].join('\n');
}

describe('random histories', function () {
  // Each history has a limit of its own.
  this.timeout(0);

  for (let from = first; from <= last; from += SEEDS_PER_TEST) {
    const seeds = range(Math.min(SEEDS_PER_TEST, last - from + 1)).map((index) => from + index);

    it(`keep every promise, from seed ${from} to ${seeds.at(-1)}`, async () => {
      const reports = [];
      const lane = async () => {
        while (seeds.length > 0 && reports.length === 0) {
          const report = await tryOut(seeds.shift());
          if (report) reports.push(report);
        }
      };
      await Promise.all(range(AT_ONCE).map(lane));
      if (reports.length > 0) throw new Error(reports.join('\n\n'));
    });
  }
});
