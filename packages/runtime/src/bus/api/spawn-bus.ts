import { join, resolve } from 'node:path';
import { IpcmError, type Protocol } from '@ipcm/protocol-base';
import { builtInSerializer, type Serializer } from '../../codec/serializers.ts';
import { uniqueId } from '../../platform/identity.ts';
import { holding } from '../../platform/keep-alive.ts';
import { fileOf, ownModuleOf } from '../../platform/modules.ts';
import { checkOptions, is, rule } from '../../platform/options.ts';
import { summaryOf } from '../../platform/report.ts';
import { BusFolder } from '../bus-folder.ts';
import { Bus } from './bus.ts';
import type { BusFacts } from '../info.ts';
import { nameRule } from '../names/addresses.ts';
import {
  defaultProtocol,
  isPath,
  loadProtocol,
  moduleOfProtocol,
  type ProtocolChoice,
  protocolRule,
  SHORT_NAMES,
} from '../protocols.ts';
import { credentialRules, type Credentials, serializerRule, BusContext } from '../bus-context.ts';

/** What kind of bus, and where. `start` takes these too. */
export interface BusChoice extends Credentials {
  /** `'unix-socket'`, unless `setDefaultProtocol` says otherwise. */
  protocol?: ProtocolChoice;
  /** Replaces the default codec, the only one that promises an equal value or an error. */
  serializer?: 'json' | 'v8' | Serializer;
  /** The size of the largest message. 64 MiB by default. */
  maxMessageBytes?: number;
}

/** The options of `spawnBus`. */
export interface BusOptions extends BusChoice {
  /** Keeps apart the buses that share a route. */
  name?: string;
  /** Whether the bus shuts down when this program ends. True by default. */
  guard?: boolean;
  /** A signal that `terminate()` sends to the processes of the peers. */
  signal?: NodeJS.Signals;
}

// A batch is one string, and V8's longest is twice this.
const MAX_MESSAGE_LIMIT = 256 * 2 ** 20;

export const busChoiceRules = {
  ...credentialRules,
  protocol: protocolRule,
  serializer: serializerRule,
  maxMessageBytes: rule(
    `a whole number from 1 to ${MAX_MESSAGE_LIMIT}`,
    (value) => is.positiveInteger.accepts(value) && (value as number) <= MAX_MESSAGE_LIMIT,
  ),
};

const rules = { ...busChoiceRules, name: nameRule, guard: is.boolean, signal: is.signal };

function routeOf(
  { capabilities, defaultRoute }: Protocol,
  route: string | undefined,
  folder: BusFolder | undefined,
): string {
  if (route === undefined) {
    if (defaultRoute === undefined && capabilities.scope !== 'process') folder?.checkExists();
    return defaultRoute ?? (folder ? join(folder.path, 'bus') : uniqueId());
  }
  if (capabilities.scope !== 'host') return route;
  // Other processes have other working directories.
  return route.startsWith('file:') ? fileOf(route) : route.includes('://') ? route : resolve(route);
}

async function checkViable(protocol: Protocol): Promise<void> {
  try {
    await protocol.checkViable?.();
  } catch (cause) {
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `The protocol '${protocol.name}' cannot work here: ${summaryOf(cause)}`,
      { cause },
    );
  }
}

async function spawn(given: BusOptions | undefined): Promise<Bus> {
  const {
    protocol: choice = defaultProtocol(),
    route,
    name,
    options = {},
    serializer,
    maxMessageBytes,
    guard = true,
    signal,
  } = checkOptions('spawnBus', given, rules);
  const protocol = await loadProtocol(choice);
  await checkViable(protocol);
  const onServer = protocol.defaultRoute !== undefined;
  const madeUp = route === undefined && !(onServer && name !== undefined);
  const byName = typeof choice === 'string' && !isPath(choice);
  const codec = typeof serializer === 'string' ? builtInSerializer(serializer) : serializer;
  const serializerName =
    typeof serializer === 'object'
      ? ownModuleOf(serializer.module, "The serializer's module")
      : serializer;
  const module = byName && SHORT_NAMES.includes(choice) ? undefined : moduleOfProtocol(protocol);
  const folder = protocol.capabilities.scope === 'thread' ? undefined : new BusFolder();
  try {
    const facts: BusFacts = {
      protocol: byName ? choice : protocol.name,
      module,
      route: routeOf(protocol, route, folder),
      name: name ?? (madeUp && onServer ? uniqueId() : undefined),
      serializer: serializerName,
      maxMessageBytes,
    };
    const unspawned = new BusContext(facts, protocol, codec, options);
    const capabilities = (await unspawned.protocol.spawn(unspawned.place)) ?? undefined;
    const bus = new BusContext({ ...facts, capabilities }, protocol, codec, options);
    folder?.publish(bus.info);
    return new Bus(bus, { folder, madeUp, guard, signal });
  } catch (error) {
    await folder?.remove();
    throw error;
  }
}

/** Creates a bus, or opens the one at `route`. */
export function spawnBus(options?: BusOptions): Promise<Bus> {
  return holding(spawn(options));
}
