import { setTimeout as sleep } from 'node:timers/promises';
import type { Inspection } from '../bus/control/inspection.ts';
import type { BusFlags } from './buses.ts';
import { duration } from './figures.ts';
import { jsonOf, print, remark } from './output.ts';
import { Screen } from './screen.ts';
import { columns, figure, type Row, serviceTrees } from './service-tree.ts';
import { type Survey, survey } from './survey.ts';
import { type Column, fitted } from './table.ts';

interface TopFlags extends BusFlags {
  readonly interval: number;
  readonly count?: number;
}

type Rated = Inspection & Record<'callsPerSecond' | 'commitsPerSecond', number | undefined>;

function activityOf({ state, running = [], deferred = [] }: Inspection): string {
  if (state === 'stuck') return 'not answering';
  const [oldest, ...others] = running.toSorted((a, b) => b.elapsed - a.elapsed);
  // These hold nobody up, so they have no time that would make them look stuck.
  const aside = deferred.map(
    ({ name, isStream, count }) =>
      `${name}: ${count} ${isStream ? 'stream' : 'call'}${count > 1 ? 's' : ''} waiting`,
  );
  if (!oldest) return aside.join(', ');
  const name = oldest.isStream ? `stream ${oldest.name}` : oldest.name;
  const waiting = oldest.waitingFor.length > 0 ? ` → ${oldest.waitingFor.join(', ')}` : '';
  const more = others.length > 0 ? ` (+${others.length})` : '';
  return [`${name} ${duration(oldest.elapsed)}${waiting}${more}`, ...aside].join(', ');
}

const shown: Column<Row<Rated>>[] = [
  ...Object.values(columns).filter((column) => column !== columns.calls),
  figure('CALLS/S', 2, (row) => row.callsPerSecond?.toFixed()),
  figure('DELAY', 4, (row) => duration(row.loopDelay)),
  { title: 'HANDLER', text: activityOf },
];

/** By the service's own clock, which a slow answer from another service does not skew. */
function rated(now: Inspection, earlier: Inspection[] = []): Rated {
  const then = earlier.find((other) =>
    (['name', 'replica', 'pid', 'restarts'] as const).every((key) => other[key] === now[key]),
  );
  const gain = (of: (service: Inspection) => number | undefined): number =>
    (of(now) ?? NaN) - ((then && of(then)) ?? NaN);
  const rateOf = (of: Parameters<typeof gain>[0]): number | undefined => {
    const rate = (1000 * gain(of)) / gain(({ uptime }) => uptime);
    return Number.isFinite(rate) && rate >= 0 ? rate : undefined;
  };
  return {
    ...now,
    callsPerSecond: rateOf(({ calls }) => calls),
    commitsPerSecond: rateOf(({ entities }) => entities?.commits),
  };
}

export async function top(flags: TopFlags): Promise<void> {
  const { interval, count = Infinity, json } = flags;
  const quitting = new AbortController();
  const quit = (): void => quitting.abort();
  process.once('SIGINT', quit).once('SIGTERM', quit);
  const screen = !json && count === Infinity && Screen.isAvailable() ? new Screen(quit) : undefined;
  try {
    let last: Survey[] = [];
    for (let taken = 1; !quitting.signal.aborted; taken++) {
      const skipped: string[] = [];
      const buses = (await survey(flags, (why) => skipped.push(why))).map((bus) => {
        const earlier = last.find(({ info }) => info === bus.info)?.services;
        return { ...bus, services: bus.services.map((service) => rated(service, earlier)) };
      });
      last = buses;
      if (screen)
        screen.show(() => [...serviceTrees(buses, shown), ...skipped.map((why) => fitted(why))]);
      else {
        skipped.forEach(remark);
        await print(json ? jsonOf(buses) : `${serviceTrees(buses, shown).join('\n')}\n`);
      }
      if (taken === count) return;
      await sleep(interval, undefined, { signal: quitting.signal }).catch(() => {});
    }
  } finally {
    screen?.close();
  }
}
