import { existsSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { IpcmError, type Protocol } from '@ipcm/protocol-base';
import unixSocket from '@ipcm/protocol-unix-socket';
import { importModule, moduleUrlOf, resolvePackage } from '../platform/modules.ts';
import { badOption, checkValue, didYouMean, isObject, rule } from '../platform/options.ts';
import { summaryOf } from '../platform/report.ts';

/** A protocol object, a short name such as `'sqlite'`, a package name, or the path of a module. */
export type ProtocolChoice = Protocol | string;

export const SHORT_NAMES = [
  'unix-socket',
  'memory',
  'atomic-pipe',
  'message-files',
  'shared-memory',
  'sqlite',
  'postgres',
  'mysql',
  'redis',
  'nats',
];

const isProtocol = (value: unknown): value is Protocol =>
  isObject(value) &&
  typeof value.name === 'string' &&
  typeof value.module === 'string' &&
  isObject(value.capabilities) &&
  [value.spawn, value.unspawn, value.connect].every((method) => typeof method === 'function');

export const protocolRule = rule(
  'a name, or a protocol object with name, module, capabilities, spawn, unspawn and connect',
  (value) => (typeof value === 'string' && value !== '') || isProtocol(value),
);

let fallback: ProtocolChoice = unixSocket.name;

export const defaultProtocol = (): ProtocolChoice => fallback;

/** Sets the protocol of the buses and services that name none from now on. */
export function setDefaultProtocol(protocol: ProtocolChoice): void {
  checkValue('The default protocol', protocol, protocolRule);
  fallback = protocol;
}

/** The default protocol is part of the runtime's bundle, and has no module of its own to load. */
export const isBuiltIn = (protocol: Protocol): boolean => protocol === unixSocket;

export const isPath = (choice: string): boolean => /^(\.|file:)/.test(choice) || isAbsolute(choice);

function locate(choice: string): string {
  if (isPath(choice)) {
    const url = moduleUrlOf(choice.startsWith('file:') ? choice : resolve(choice), 'A protocol');
    if (existsSync(new URL(url))) return url;
    throw badOption(`There is no protocol at ${choice}.`);
  }
  const official = `@ipcm/protocol-${choice}`;
  const isShort = SHORT_NAMES.includes(choice);
  const url = resolvePackage(isShort ? official : choice);
  if (url?.startsWith('file:')) return url;
  if (isShort) {
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `The protocol '${choice}' is not installed. Run: npm install ${official}`,
    );
  }
  throw badOption(
    `No protocol or installed package is called '${choice}'.${didYouMean(choice, SHORT_NAMES)}`,
  );
}

export async function loadProtocol(choice: ProtocolChoice): Promise<Protocol> {
  checkValue('A protocol', choice, protocolRule);
  if (typeof choice !== 'string') return choice;
  if (choice === unixSocket.name) return unixSocket;
  const exported = (await importModule(locate(choice))).default;
  // A module compiled to CommonJS has its default export one level down.
  const protocol = [exported, isObject(exported) && exported.default].find(isProtocol);
  if (protocol) return protocol;
  throw badOption(`The default export of ${choice} is not a protocol.`);
}

/** Whether a protocol is installed and can work on this machine, and if not, why. Never throws. */
export async function viable(
  protocol: ProtocolChoice,
): Promise<{ ok: boolean; reason: string | undefined }> {
  try {
    await (await loadProtocol(protocol)).checkViable?.();
    return { ok: true, reason: undefined };
  } catch (error) {
    return { ok: false, reason: summaryOf(error) };
  }
}
