import { holding } from '../../platform/keep-alive.ts';
import { checkOptions } from '../../platform/options.ts';
import { Client } from './client.ts';
import { nameIsTaken } from '../connection.ts';
import { Endpoint } from '../endpoint.ts';
import { checkName } from '../names/addresses.ts';
import { credentialRules, type Credentials, BusContext } from '../bus-context.ts';

/** A Bus, or its `info` string. */
export type BusOrInfo = string | { readonly info: string };

async function join(
  verb: 'connect' | 'reconnect',
  bus: BusOrInfo,
  name: string,
  credentials?: Credentials,
): Promise<Client> {
  checkName(name);
  const context = await BusContext.open(bus, checkOptions(verb, credentials, credentialRules));
  const endpoint = await new Endpoint(context, {
    name,
    kept: context.capabilities.durable || undefined,
  }).join();
  const { backlog } = endpoint.direct;
  if (backlog?.bookmark.suspendedFor !== undefined) {
    if (verb === 'connect') {
      await endpoint.close({ keepFor: backlog.bookmark.suspendedFor ?? Infinity });
      throw nameIsTaken(name, ' Its client is suspended: use reconnect to take it up.');
    }
    backlog.bookmark.suspendedFor = undefined;
    await backlog.save();
  }
  const client = new Client(endpoint);
  // So that mail which was kept is ready as soon as the client is.
  if (backlog) await holding(endpoint.direct.catchUp());
  return client;
}

/** Joins a bus under a name that no other peer holds. */
export function connect(bus: BusOrInfo, name: string, credentials?: Credentials): Promise<Client> {
  return join('connect', bus, name, credentials);
}

/** Takes up a suspended name and its mail. If nothing was kept, this is the same as `connect`. */
export function reconnect(
  bus: BusOrInfo,
  name: string,
  credentials?: Credentials,
): Promise<Client> {
  return join('reconnect', bus, name, credentials);
}

/** The clients that this thread has connected to a bus. */
export function localClients(bus: BusOrInfo): Client[] {
  const users = BusContext.inUse(typeof bus === 'string' ? bus : bus.info).flatMap((context) => [
    ...context.users,
  ]);
  return users.flatMap((user) => ('client' in user ? [user.client as Client] : []));
}
