import { contenders, familyOf } from '../contenders/index.js';
import { workloads } from '../workloads.js';

const FULL = { rounds: 5, roundMs: 200, warmUpMs: 750 };
const QUICK = { rounds: 3, roundMs: 80, warmUpMs: 300 };

/** The chosen workloads, each with `entries`: all that a driver needs to know of one contender. */
export function planOf({ filters, quick, rounds }) {
  const isChosen = (path) => filters.length === 0 || filters.some((filter) => filter.test(path));
  return workloads
    .filter(({ long }) => !(quick && long))
    .map(({ contenders: listed, ...own }) => {
      const workload = { ...FULL, ...own, ...(quick && QUICK), ...(rounds && { rounds }) };
      const entries = listed
        .flatMap((listing) => entriesOf(listing, workload))
        .filter(({ name, contender }) => {
          return isChosen(`${workload.name}/${name}`) && !(quick && contender.server);
        });
      return { ...workload, entries };
    })
    .filter(({ entries }) => entries.length > 0);
}

function entriesOf(listing, workload) {
  const { of, as, ...variation } = typeof listing === 'string' ? { of: listing } : listing;
  const modes = Object.keys(contenders).filter((name) => name === of || familyOf(name) === of);
  if (modes.length === 0) throw new Error(`${workload.name} lists an unknown contender, ${of}.`);
  return modes.map((name) => ({
    name: as ?? name,
    contender: contenders[name],
    work: { ...workload, ...variation },
  }));
}
