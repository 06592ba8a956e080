import { basename, dirname, resolve } from 'node:path';
import type { IpcmError, StateConnection } from '@ipcm/protocol-base';
import type { BusContext } from '../bus/bus-context.ts';
import { FOLDER_PREFIX } from '../bus/bus-folder.ts';
import { keyOf } from '../bus/names/addresses.ts';
import { holding } from '../platform/keep-alive.ts';
import { fileOf } from '../platform/modules.ts';
import { badOption, checkValue, is, isObject, rule } from '../platform/options.ts';
import { HOOK_NAMES } from '../service/hooks.ts';
import type { ServiceClass } from '../service/service.ts';
import type {
  EntitySettings,
  HostSettings,
  ServiceOptions,
  StoreChoice,
} from '../service/settings.ts';
import { isEntityClass } from './entity.ts';
import { loadStore, WITH_STORE } from './load-store.ts';

const SCHEMES: Record<string, string> = {
  postgres: 'postgres',
  postgresql: 'postgres',
  mysql: 'mysql',
  mariadb: 'mysql',
  redis: 'redis',
  rediss: 'redis',
};
const ENTITY_HOOKS = ['on_start', 'on_timer', 'on_cleanup'];

export const entityRules = {
  store: rule(
    "a file's path, a URL, 'memory' or { protocol, route, options }",
    (value) =>
      is.text.accepts(value) ||
      (isObject(value) &&
        is.text.accepts(value.protocol) &&
        typeof (value.route ?? '') === 'string' &&
        isObject(value.options ?? {}) &&
        Object.keys(value).every((key) => ['protocol', 'route', 'options'].includes(key))),
  ),
  idleAfter: is.milliseconds,
  maxActive: is.count(1),
  idempotencyWindow: is.period,
};

export function entitySettingsOf(options: ServiceOptions): EntitySettings {
  const {
    store,
    idleAfter = 60_000,
    maxActive = 100_000,
    idempotencyWindow = 86_400_000,
  } = options;
  return {
    store: store === undefined ? undefined : storeChoiceOf(store),
    idleAfter,
    maxActive,
    idempotencyWindow,
    isNamed: options.name !== undefined,
    given: Object.keys(entityRules).find((option) => option in options),
  };
}

/** With a path made absolute, since a child may run elsewhere. */
function storeChoiceOf(store: string | StoreChoice): StoreChoice {
  if (typeof store !== 'string')
    return store.protocol === 'sqlite' && store.route
      ? { ...store, route: resolve(store.route) }
      : store;
  if (store === 'memory') return { protocol: 'memory' };
  if (store.startsWith('file:')) return { protocol: 'sqlite', route: fileOf(store) };
  const scheme = /^([a-z][\w+.-]*):\/\//i.exec(store)?.[1];
  if (!scheme) return { protocol: 'sqlite', route: resolve(store) };
  if (Object.hasOwn(SCHEMES, scheme)) return { protocol: SCHEMES[scheme]!, route: store };
  throw badOption(
    `No store is known for ${scheme}:// URLs. Use a file's path, postgres://, mysql:// or redis://, or { protocol, route }.`,
  );
}

/** Refuses what makes no sense for an entity, or only for one. */
export function checkClass(Class: ServiceClass, settings: HostSettings): void {
  const { given } = settings.entity;
  if (!isEntityClass(Class)) {
    if (given)
      throw badOption(
        `The option '${given}' is only for an Entity, and ${Class.name} is a Service.`,
      );
    return;
  }
  const refuse = (why: string): IpcmError => badOption(`${Class.name} is an entity, ${why}`);
  if (!settings.entity.isNamed)
    throw refuse(
      `whose state belongs to its name. Give it one, as in start(${Class.name}, { name: 'accounts' }).`,
    );
  if (settings.concurrency !== 1)
    throw refuse(
      'so it takes no concurrency: each key runs one turn at a time, and keys run side by side.',
    );
  if (settings.signals.length > 0) throw refuse('so it takes no signals: they have no key.');
  checkValue(`${Class.name}.version`, Class.version ?? 1, is.positiveInteger);
  const hook = HOOK_NAMES.find((name) => name in Class.prototype && !ENTITY_HOOKS.includes(name));
  if (hook)
    throw refuse(
      `so ${hook} would have no key to run for. It has ${ENTITY_HOOKS.join(', ')}; for work at intervals, use ctx.timers.`,
    );
}

/** The store that was chosen, or else the bus's own server or file. */
export async function openStateStore(
  { store }: EntitySettings,
  name: string,
  bus: BusContext,
  module: unknown,
): Promise<StateConnection> {
  const { protocol, place } = bus;
  // The file of a private bus goes with its program.
  const isPrivate =
    basename(dirname(place.route)).startsWith(FOLDER_PREFIX) && basename(place.route) === 'bus';
  if (!store && (!WITH_STORE.includes(protocol.name) || isPrivate))
    throw badOption(
      `An entity needs a store for its state, and this bus has none that lasts. Give it the option store: 'state.db', a postgres://, mysql:// or redis:// URL, or 'memory' in a test.`,
    );
  const choice = store ?? { protocol: protocol.name, route: place.route, options: place.options };
  const found = await loadStore(choice.protocol, module);
  const { route = '', options = {} } = choice;
  return holding(found.open({ route, options, service: keyOf(name) }));
}
