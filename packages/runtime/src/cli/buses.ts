import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import type { Endpoint } from '../bus/endpoint.ts';
import { readInfo, withoutSecrets } from '../bus/info.ts';
import { withEndpoint } from '../bus/shared-endpoint.ts';
import { type Credentials, BusContext } from '../bus/bus-context.ts';
import { holding } from '../platform/keep-alive.ts';
import { badOption } from '../platform/options.ts';
import { printable, summaryOf } from '../platform/report.ts';
import { type LocalBus, localBuses } from './local-buses.ts';
import { remark } from './output.ts';

/** The flags of every command that works on a bus. */
export interface BusFlags {
  readonly bus?: string;
  readonly options?: Record<string, unknown>;
  readonly json?: boolean;
}

/** A bus that the command is to work on. One that was given by its info has no id. */
export interface ChosenBus extends Partial<LocalBus> {
  readonly info: string;
  readonly credentials: Credentials;
}

/** The bus that `--bus` names. */
export function namedBus(given: string, options: BusFlags['options']): ChosenBus {
  const bus = given.trimStart().startsWith('{')
    ? { info: given.trim() }
    : localBuses().find(({ id }) => id === given);
  if (!bus) {
    throw badOption(
      '--bus takes the id that `ipcm ps` shows, or an info string such as \'{"ipcm":1,…}\', in quotes.',
    );
  }
  // From here, a server may go by another name than the one in the info.
  const route = isAbsolute(readInfo(bus.info).route) ? undefined : process.env.IPCM_ROUTE;
  return { ...bus, credentials: { route: route || undefined, options } };
}

export function labelOf({ id, info }: ChosenBus): string {
  const { protocol, route, name } = readInfo(info);
  return `bus ${id ? `${id} ` : ''}(${[protocol, withoutSecrets(route), name ?? []].flat().join(', ')})`;
}

const reachesOut = ({ capabilities }: BusContext): boolean =>
  ['host', 'network'].includes(capabilities.scope);

type BusVisitor<T> = (endpoint: Endpoint, bus: ChosenBus) => Promise<T>;

async function visitNamed<T>(bus: ChosenBus, work: BusVisitor<T>): Promise<T> {
  const context = await BusContext.open(bus.info, bus.credentials);
  if (!reachesOut(context)) {
    throw new Error(
      `The protocol '${context.protocol.name}' works within one ${context.capabilities.scope}, so no command can reach this bus.`,
    );
  }
  return holding(withEndpoint(context, (endpoint) => work(endpoint, bus)));
}

async function visitLocal<T>(local: LocalBus, work: BusVisitor<T>): Promise<T[]> {
  const { route } = readInfo(local.info);
  const secret = process.env.IPCM_ROUTE;
  const credentials = secret && withoutSecrets(secret) === route ? { route: secret } : {};
  const isStale = (): boolean => isAbsolute(route) && !existsSync(route);
  if (isStale()) return [];
  const bus = await BusContext.open(local.info, credentials);
  if (!reachesOut(bus)) return [];
  try {
    return [
      await holding(withEndpoint(bus, (endpoint) => work(endpoint, { ...local, credentials }))),
    ];
  } catch (error) {
    if (isStale()) return [];
    throw error;
  }
}

/** Does some work on the bus of `--bus`, or else on every local bus that can be reached. */
export async function onBuses<T>(
  { bus, options }: BusFlags,
  work: BusVisitor<T>,
  onSkip: (why: string) => void = remark,
): Promise<T[]> {
  if (bus !== undefined) return [await visitNamed(namedBus(bus, options), work)];
  if (options) throw badOption('--options are for one bus. Name it with --bus.');
  const distinct = localBuses().filter(
    ({ info }, index, all) => all.findIndex((other) => other.info === info) === index,
  );
  const visits = distinct.map((local) =>
    visitLocal(local, work).catch((error) => {
      onSkip(`Skipped bus ${printable(local.id)}: ${summaryOf(error)}`);
      return [];
    }),
  );
  return (await Promise.all(visits)).flat(1) as T[];
}
