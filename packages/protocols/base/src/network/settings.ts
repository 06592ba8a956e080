import { createHash } from 'node:crypto';
import { unescape } from 'node:querystring';
import type { Place } from '../contract.ts';
import { IpcmError } from '../errors.ts';
import type { Driver } from './store.ts';

const DEFAULT_LEASE_MS = 10_000;
const DEFAULT_CONNECT_TIMEOUT_MS = 5000;
const MIN_MS = 100;
const MAX_MS = 86_400_000;

// Other options go to the driver, so only what is plainly meant for one of ours can be refused.
const MISSPELLINGS = { leaseMs: /^leas/i, connectTimeoutMs: /^connect_?timeout_?ms$/i };
const SECRET_NAME = /pass|token/i;

/** Frames of this size keep one read of a mailbox within 16 MiB. */
export const STORED_FRAME_BYTES = 256 * 1024;

/** What the options and the route of any server say. */
export interface ServerSettings extends Omit<Driver, 'open' | 'isOutage' | 'isFull' | 'cureFor'> {
  /** The options that are left for the protocol and its driver. */
  readonly options: Record<string, unknown>;
}

/** Checks a route and the shared options. The first of `schemes` is the usual one. */
export function serverSettings(
  place: Pick<Place, 'route' | 'options'>,
  server: { readonly title: string; readonly schemes: readonly string[] },
): ServerSettings {
  const { leaseMs, connectTimeoutMs, ...options } = place.options;
  for (const name of Object.keys(options)) {
    for (const [right, pattern] of Object.entries(MISSPELLINGS)) {
      if (pattern.test(name)) throw badOption(`Unknown option ${name}. Did you mean ${right}?`);
    }
    if (/^dur[ae]b/i.test(name) && !(name === 'durable' && server.title === 'NATS')) {
      throw badOption(`${server.title} has no option ${name}. Only NATS takes durable.`);
    }
  }
  const { host, secrets } = readRoute(place.route, server);
  for (const [name, value] of Object.entries(options)) {
    if (SECRET_NAME.test(name) && typeof value === 'string') secrets.push(value);
  }
  return {
    label: `${server.title} at ${host}`,
    secrets: secrets.filter(Boolean).sort((a, b) => b.length - a.length),
    leaseMs: duration('leaseMs', leaseMs ?? DEFAULT_LEASE_MS),
    connectTimeoutMs: duration('connectTimeoutMs', connectTimeoutMs ?? DEFAULT_CONNECT_TIMEOUT_MS),
    options,
  };
}

// Not `new URL`: drivers accept more than it does, and its error would repeat the password.
function readRoute(
  route: string,
  { title, schemes }: Parameters<typeof serverSettings>[1],
): { host: string; secrets: string[] } {
  const [, scheme = '', login = '', host = '', query = ''] =
    /^([a-z]+):\/\/(?:(.*)@)?([^/?#]*)[^?]*(.*)$/s.exec(route) ?? [];
  if (!schemes.includes(scheme)) {
    throw badOption(`The route for ${title} must be a URL such as ${schemes[0]}://host:port.`);
  }
  if (/[/?#]/.test(login)) {
    throw badOption(
      `The route for ${title} is ambiguous. Percent-encode / ? # and @ in its user and password.`,
    );
  }
  const parameters = new URLSearchParams(query);
  const password = login.includes(':') ? login.slice(login.indexOf(':') + 1) : '';
  const secrets = [password, unescape(password)];
  for (const [name, value] of parameters) if (SECRET_NAME.test(name)) secrets.push(value);
  return { host: host || (parameters.get('host') ?? 'its default address'), secrets };
}

function duration(name: string, value: unknown): number {
  if (typeof value === 'number' && value >= MIN_MS && value <= MAX_MS) return value;
  throw badOption(`The option ${name} must be a number from ${MIN_MS} to ${MAX_MS}.`);
}

/** The error for a wrong option or route. */
export function badOption(message: string): IpcmError {
  return new IpcmError('ERR_IPCM_BAD_OPTION', message);
}

/** Takes the user's own `connection` or `pool` out of the options. It must have this method. */
export function handedIn(
  { connection, pool, ...rest }: Record<string, unknown>,
  driver: string,
  method: string,
): { given: object | undefined; rest: Record<string, unknown> } {
  if (connection && pool) throw badOption('Give the option connection or pool, not both.');
  const given = (connection ?? pool) as Record<string, unknown> | null | undefined;
  if (given === undefined || typeof given?.[method] === 'function') {
    return { given: given ?? undefined, rest };
  }
  const name = connection === undefined ? 'pool' : 'connection';
  throw badOption(`The option ${name} must be a ${name} made by ${driver}.`);
}

/** The error for a handed-in connection that has closed, which nobody but its owner can replace. */
export function handedInClosed(): IpcmError {
  return new IpcmError('ERR_IPCM_UNREACHABLE', 'The connection in the options has closed.');
}

/** A name of at most 42 characters for what a bus stores, fit for a table or a stream. */
export function storeName(bus: string): string {
  const readable = bus.slice(0, 20).replaceAll('-', '_');
  return `ipcm_${readable}_${createHash('sha256').update(bus).digest('hex').slice(0, 16)}`;
}
