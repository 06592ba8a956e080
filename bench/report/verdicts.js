import { familyOf } from '../contenders/index.js';
import { measures } from '../measures.js';
import { targets } from '../targets.js';

const figures = {
  value: (own) => own,
  ratio: (own, peer) => own / peer,
  difference: (own, peer) => own - peer,
};

/** The best mode of each family by one measure, best first. */
export function ranking({ rows }, measure) {
  const sign = measures[measure].moreIsBetter ? -1 : 1;
  return rows
    .filter((row) => measure in row.measures)
    .map(({ contender, measures }) => ({
      contender,
      family: familyOf(contender),
      ...measures[measure],
    }))
    .sort((a, b) => sign * (a.median - b.median))
    .filter((row, n, all) => all.findIndex(({ family }) => family === row.family) === n);
}

/** The targets that this run has the figures for, each met or missed. */
export function verdictsOf(results) {
  return targets.flatMap((target) => {
    const result = results.find(({ name }) => name === target.workload);
    const ranked = result ? ranking(result, target.measure) : [];
    const best = (name) => ranked.find(({ family }) => family === name);
    const [own, peer] = [target.contender, target.peer].map(best);
    if (!own || (target.peer && !peer)) return [];
    const figure = figures[target.by](own.median, peer?.median);
    const reaches = (bound) =>
      measures[target.measure].moreIsBetter ? figure >= bound : figure <= bound;
    const met = reaches(target.must);
    return {
      ...target,
      peer: peer?.contender,
      figure,
      met,
      aimMet: target.aim && reaches(target.aim),
    };
  });
}
