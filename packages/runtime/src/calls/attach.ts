import type { BusOrInfo } from '../bus/api/connect.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import { checkName } from '../bus/names/addresses.ts';
import { errorOf, type Refusal } from '../bus/refusal.ts';
import { leaseEndpoint } from '../bus/shared-endpoint.ts';
import { credentialRules, type Credentials, BusContext } from '../bus/bus-context.ts';
import { endWithProgram } from '../platform/application.ts';
import { awaitFirst } from '../platform/await-first.ts';
import { holding } from '../platform/keep-alive.ts';
import { checkOptions, is } from '../platform/options.ts';
import { printable } from '../platform/report.ts';
import { HandleState } from './handle-state.ts';
import { Handle, type Peer } from './handle.ts';
import { RemoteLifecycle } from './remote-lifecycle.ts';
import { Requests } from './requests.ts';
import type { UnknownService } from './types.ts';

export const DEFAULT_TIMEOUT_MS = 30_000;
export const HANDLE_CLOSED: Refusal = { code: 'ERR_IPCM_CLOSED', why: 'the handle is closed' };

/** The options of `attach`. */
export interface AttachOptions extends Credentials {
  /** The limit for each call, in milliseconds. 30,000 by default. */
  timeout?: number;
  /** How many milliseconds to wait for the service to be ready. By default it must be there now. */
  startTimeout?: number;
}

const rules = { ...credentialRules, timeout: is.milliseconds, startTimeout: is.milliseconds };

/** A Handle to a service that already runs, or whose mailbox a durable bus keeps. */
export function attach<T = UnknownService>(
  bus: BusOrInfo,
  name: string,
  options?: AttachOptions,
): Promise<Handle<T>> {
  return awaitFirst('attach', open<T>(bus, name, options));
}

async function open<T>(bus: BusOrInfo, name: string, options?: AttachOptions): Promise<Handle<T>> {
  checkName(name);
  const {
    timeout = DEFAULT_TIMEOUT_MS,
    startTimeout,
    ...credentials
  } = checkOptions('attach', options, rules);
  const context = await holding(BusContext.open(bus, credentials));
  const lease = await leaseEndpoint(context);
  const route = lease.value.routes.open(name);
  const state = new HandleState(lease.value, route);
  receivePeersAt(lease.value);
  await state.ready(startTimeout);
  const life = new RemoteLifecycle(state, async () => {
    await holding(state.until(() => route.isClear, timeout || Infinity));
    route.close(HANDLE_CLOSED);
    for (const leave of memberships) leave();
    await lease.release();
  });
  const user = { stop: () => life.close() };
  const memberships = [context.enrol(user), endWithProgram(user)];
  if (route.members.list.length > 0) return new Handle(state, life, timeout);
  const error = errorOf(`Attaching to ${printable(name)}`, route.vacancy());
  await life.close();
  throw error;
}

/** A service's own way to a name, which need not be on the bus yet. */
export function peerOf<T>(
  endpoint: Endpoint,
  name: string,
  timeout: number,
  onClose: () => unknown,
): Peer<T> {
  const route = endpoint.routes.to(name);
  const state = new HandleState(endpoint, route);
  route.users++;
  const life = new RemoteLifecycle(state, async () => {
    route.users--;
    await onClose();
  });
  // The service keeps its program alive, or was told not to.
  return new Handle<T>(state, life, timeout).unref();
}

/** Lets the handles of a program take handles as results. A service has its `ctx.peer` for that. */
export function receivePeersAt(endpoint: Endpoint): void {
  const byName = new Map<string, Peer>();
  Requests.of(endpoint).peerNamed ??= (name) => receivedPeer(endpoint, byName, name);
}

/**
 * The Peer for a handle that has arrived outside any service: one for each name, however often it
 * arrives. Like an attached handle, it outlives the handle through which it came.
 */
function receivedPeer(endpoint: Endpoint, byName: Map<string, Peer>, name: string): Peer {
  const known = byName.get(name);
  if (known) return known;
  const lease = leaseEndpoint(endpoint.bus).catch(() => undefined);
  const peer: Peer = peerOf(endpoint, name, DEFAULT_TIMEOUT_MS, async () => {
    byName.delete(name);
    for (const leave of memberships) leave();
    await (await lease)?.release();
  });
  const user = { stop: () => peer.close() };
  const memberships = [endpoint.bus.enrol(user), endWithProgram(user)];
  byName.set(name, peer);
  return peer.ref();
}
