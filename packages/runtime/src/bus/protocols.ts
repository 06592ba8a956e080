import { existsSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { IpcmError, type Protocol } from '@ipcm/protocol-base';
import unixSocket from '@ipcm/protocol-unix-socket';
import { isBundled } from '../platform/entry-points.ts';
import { importModule } from '../platform/loaders.ts';
import {
  exportsOf,
  isModule,
  moduleUrlOf,
  ownModuleOf,
  resolveImport,
  resolvePackage,
} from '../platform/modules.ts';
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
  isModule(value.module) &&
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

/** Protocols that were loaded by a name or a path, and so are in no bundle. */
const loaded = new WeakSet<Protocol>();

/** Where another thread finds it. The default one is part of the runtime, and needs no module. */
export function moduleOfProtocol(protocol: Protocol): string | undefined {
  if (protocol === unixSocket) return undefined;
  const urlOf = loaded.has(protocol) ? moduleUrlOf : ownModuleOf;
  return urlOf(protocol.module, "The protocol's module");
}

export const isPath = (choice: string): boolean => /^(\.|file:)/.test(choice) || isAbsolute(choice);

function locate(choice: string, ...origins: string[]): string {
  if (isPath(choice)) {
    const url = moduleUrlOf(choice.startsWith('file:') ? choice : resolve(choice), 'A protocol');
    if (existsSync(new URL(url))) return url;
    throw badOption(`There is no protocol at ${choice}.`);
  }
  const official = `@ipcm/protocol-${choice}`;
  const isShort = SHORT_NAMES.includes(choice);
  const name = isShort ? official : choice;
  const url = resolvePackage(name, ...origins) ?? resolveImport(name);
  if (url?.startsWith('file:')) return url;
  if (isBundled) {
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `The protocol '${choice}' is not installed beside this bundle, and a bundler cannot follow a name. Write \`import protocol from '${name}'\`, give that as the protocol, and export it from the bundle's entry file.`,
    );
  }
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

/** `name` picks among the exports of a bundle. */
export async function loadProtocol(choice: ProtocolChoice, name?: string): Promise<Protocol> {
  checkValue('A protocol', choice, protocolRule);
  if (typeof choice !== 'string') return choice;
  if (choice === unixSocket.name) return unixSocket;
  const namespace = await importModule(locate(choice));
  // A module compiled to CommonJS has its default export one level down.
  const defaults = [namespace.default, Object(namespace.default).default].filter(isProtocol);
  const named = exportsOf(namespace)
    .filter(isProtocol)
    .filter((protocol) => protocol.name === name);
  const protocol = defaults.find((each) => named.includes(each)) ?? named[0] ?? defaults[0];
  if (protocol) return (loaded.add(protocol), protocol);
  const hint = name
    ? ` If that is a bundle, export the protocol '${name}' from its entry file.`
    : '';
  throw badOption(`The default export of ${choice} is not a protocol.${hint}`);
}

/** All that a protocol's package exports. It is looked for from the `origins` first. */
export const loadProtocolModule = async (
  choice: string,
  ...origins: string[]
): Promise<Record<string, unknown>> =>
  choice === unixSocket.name ? {} : importModule(locate(choice, ...origins));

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
