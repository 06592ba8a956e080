import { attach } from '../calls/attach.ts';
import type { Handle } from '../calls/handle.ts';
import { printable } from '../platform/report.ts';
import { type BusFlags, type ChosenBus, labelOf, onBuses } from './buses.ts';

const MAX_LISTED = 10;

interface Candidate {
  readonly name: string;
  readonly className: string;
  readonly bus: ChosenBus;
}

async function candidates(flags: BusFlags): Promise<Candidate[]> {
  const found = await onBuses(flags, async ({ roster }, bus) => {
    const byName = new Map<string, Candidate>();
    for (const { name, service, active } of await roster.find())
      if (service && active) byName.set(name, { name, className: service.className, bus });
    return [...byName.values()];
  });
  return found.flat();
}

/** A handle to the one service that has this name, or else this class, or else a name that starts so. */
export async function findService(word: string, flags: BusFlags): Promise<Handle> {
  const all = await candidates(flags);
  const matches = [
    all.filter(({ name }) => name === word),
    all.filter(({ className }) => className === word),
    all.filter(({ name }) => word !== '' && name.startsWith(word)),
  ].find((some) => some.length > 0);
  if (!matches) {
    const names = all.map(({ name }) => printable(name)).sort();
    const listed = names.length > MAX_LISTED ? [...names.slice(0, MAX_LISTED), '…'] : names;
    const hint =
      names.length > 0
        ? `Running: ${listed.join(', ')}`
        : 'None is running. For a bus elsewhere, give --bus.';
    throw new Error(`No service is called '${printable(word)}'. ${hint}`);
  }
  if (matches.length > 1) {
    const lines = matches.map(({ name, bus }) => `\n  ${printable(name)} on ${labelOf(bus)}`);
    throw new Error(
      `'${printable(word)}' could be any of these. Give its whole name, or --bus.${lines.sort().join('')}`,
    );
  }
  const { bus, name } = matches[0]!;
  return attach(bus.info, name, bus.credentials);
}
