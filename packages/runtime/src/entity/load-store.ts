import { hasCode, IpcmError, memoryStateStore, type StateStore } from '@ipcm/protocol-base';
import { isPath, loadProtocolModule } from '../bus/protocols.ts';
import { isBundled, runtimeUrl } from '../platform/entry-points.ts';
import { importModule, isChild } from '../platform/loaders.ts';
import { exportOf, exportsOf } from '../platform/modules.ts';
import { badOption, isObject } from '../platform/options.ts';

export const WITH_STORE = ['sqlite', 'postgres', 'mysql', 'redis'];

const isStore = (value: unknown): value is StateStore =>
  isObject(value) && typeof value.open === 'function';

// The main program cannot import its own bundle, whose top level may be waiting for this very start.
async function bundledStore(name: string): Promise<StateStore | undefined> {
  if (!isBundled || !isChild()) return undefined;
  return exportsOf(await importModule(runtimeUrl))
    .filter(isStore)
    .find((store) => store.name === name);
}

function notInBundle(name: string): IpcmError {
  const from = WITH_STORE.includes(name) ? `@ipcm/protocol-${name}` : name;
  return new IpcmError(
    'ERR_IPCM_UNSUPPORTED',
    `The store '${name}' is not in this bundle, since a bundler cannot follow a name. Write \`export { stateStore } from '${from}'\` in the bundle's entry file, and run the entity in a process or thread. Or install that package beside the bundle.`,
  );
}

/** A protocol's store for state. Its package is looked for as the entity's `module` would find it. */
export async function loadStore(name: string, module: unknown): Promise<StateStore> {
  if (name === 'memory') return memoryStateStore;
  const bundled = await bundledStore(name);
  if (bundled) return bundled;
  const origins =
    typeof module === 'string' && /^[^.]/.test(module) && isPath(module) ? [module] : [];
  const namespace = await loadProtocolModule(name, ...origins).catch((error) => {
    const isMissing = isBundled && hasCode(error, 'ERR_IPCM_UNSUPPORTED');
    throw isMissing ? notInBundle(name) : error;
  });
  const store = exportOf(namespace, 'stateStore');
  if (isStore(store)) return store;
  throw badOption(`'${name}' exports no stateStore. These do: ${WITH_STORE.join(', ')}.`);
}
