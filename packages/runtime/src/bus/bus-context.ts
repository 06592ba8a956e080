import { existsSync } from 'node:fs';
import { type Capabilities, IpcmError, type Place, type Protocol } from '@ipcm/protocol-base';
import { Codec, DEFAULT_MAX_MESSAGE_BYTES } from '../codec/codec.ts';
import { builtInSerializer, type Serializer } from '../codec/serializers.ts';
import type { Stoppable } from '../platform/application.ts';
import { importModule } from '../platform/loaders.ts';
import { exportsOf, fileOf, isModule } from '../platform/modules.ts';
import { badOption, is, isObject, rule } from '../platform/options.ts';
import { type BusFacts, readInfo, writeInfo } from './info.ts';
import { keyOf } from './names/addresses.ts';
import { loadProtocol, moduleOfProtocol } from './protocols.ts';
import { redacting } from './redaction.ts';

/** What `info` leaves out, because it may be secret. */
export interface Credentials {
  /** The bus's path or URL, with its password. */
  route?: string;
  /** Options for the protocol and its driver, TLS among them. */
  options?: Record<string, unknown>;
}

export const credentialRules = { route: is.text, options: is.object };

/** All that a child needs to join a bus. It goes over the private start channel. */
export interface JoinDetails extends Required<Credentials> {
  readonly info: string;
  readonly module: string;
  /** The folder that we made for the bus, if the bus is ours to remove. */
  readonly folder: string | undefined;
}

const isSerializer = (value: unknown): value is Serializer =>
  isObject(value) &&
  typeof value.name === 'string' &&
  isModule(value.module) &&
  typeof value.encode === 'function' &&
  typeof value.decode === 'function';

export const serializerRule = rule(
  "'json', 'v8' or { name, module, encode, decode }",
  (value) => value === 'json' || value === 'v8' || isSerializer(value),
);

async function loadSerializer(name: string | undefined): Promise<Serializer | undefined> {
  if (name === undefined) return undefined;
  if (name === 'json' || name === 'v8') return builtInSerializer(name);
  const namespace = await importModule(name);
  const found = [...exportsOf(namespace), namespace].find(isSerializer);
  if (found) return found;
  throw badOption(
    `${fileOf(name)} must export the serializer, as its default unless it is a bundle.`,
  );
}

const contextsInUse = new Set<BusContext>();

/** A bus as this thread knows it: its protocol, place and codec, and who uses it here. */
export class BusContext {
  readonly info: string;
  /** Its errors hold no password. */
  readonly protocol: Protocol;
  readonly place: Place;
  readonly capabilities: Capabilities;
  readonly codec: Codec;
  readonly serializer: string;
  readonly maxMessageBytes: number;
  readonly maxFrameBytes: number;
  /** Services, handles and clients, in the order that they came. */
  readonly users = new Set<Stoppable>();
  /** Set by the Bus that may remove the store: see `Ownership`. */
  ownership: { readonly folder: string | undefined; retain(): () => void } | undefined;
  readonly #loaded: Protocol;
  #pins = 0;

  constructor(
    facts: BusFacts,
    protocol: Protocol,
    serializer: Serializer | undefined,
    options: Place['options'],
  ) {
    this.info = writeInfo(facts);
    this.capabilities = { ...protocol.capabilities, ...facts.capabilities };
    this.place = {
      route: facts.route,
      bus: keyOf(facts.name ?? 'main'),
      options,
      capabilities: this.capabilities,
    };
    this.#loaded = protocol;
    this.protocol = redacting(protocol, this.place);
    this.maxMessageBytes = facts.maxMessageBytes ?? DEFAULT_MAX_MESSAGE_BYTES;
    this.maxFrameBytes = this.capabilities.maxFrameBytes ?? Infinity;
    this.codec = new Codec(serializer, this.maxMessageBytes);
    this.serializer = serializer?.name ?? 'default';
  }

  static inUse(info: string): BusContext[] {
    return [...contextsInUse].filter((bus) => bus.info === info);
  }

  /** The context of a Bus or an `info` string. One that this thread has open brings its credentials. */
  static async open(
    bus: unknown,
    credentials: Credentials & { module?: string } = {},
  ): Promise<BusContext> {
    const info = isObject(bus) ? bus.info : bus;
    const facts = readInfo(info);
    const known =
      (isObject(bus) && contextsOfBuses.get(bus)) || BusContext.inUse(info as string).at(-1);
    const { route = known?.place.route ?? facts.route, options = known?.place.options ?? {} } =
      credentials;
    if (known && route === known.place.route && options === known.place.options) return known;
    const module = credentials.module ?? facts.module;
    // A path from another host may mean nothing here, where the name still might.
    const protocol =
      (known && known.#loaded) ??
      (await loadProtocol(
        module && existsSync(new URL(module)) ? module : facts.protocol,
        facts.protocol,
      ));
    const context = new BusContext(
      { ...facts, route },
      protocol,
      await loadSerializer(facts.serializer),
      options,
    );
    return Object.assign(context, { info });
  }

  /** Lets `open` find this bus by its info. Gives the function that undoes this, once. */
  pin(): () => void {
    let pinned = true;
    this.#pins++;
    contextsInUse.add(this);
    return () => {
      if (pinned && --this.#pins === 0) contextsInUse.delete(this);
      pinned = false;
    };
  }

  /** Has a user stopped when the bus shuts down. Gives the function that undoes this. */
  enrol(user: Stoppable): () => void {
    const unpin = this.pin();
    this.users.add(user);
    return () => {
      this.users.delete(user);
      unpin();
    };
  }

  /** Refuses a place that the protocol cannot reach. */
  checkReach(runIn: 'process' | 'thread' | 'inline'): void {
    const { scope } = this.capabilities;
    if (runIn === 'inline' || (scope !== 'thread' && (scope !== 'process' || runIn === 'thread')))
      return;
    const fix = scope === 'thread' ? "'inline'" : "'thread' or 'inline'";
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `The protocol '${this.protocol.name}' works within one ${scope}, and cannot reach another ${runIn}. Use runIn: ${fix}, or another protocol.`,
    );
  }

  joinDetails(): JoinDetails {
    const codec = new Codec(undefined, DEFAULT_MAX_MESSAGE_BYTES);
    const options = Object.entries(this.place.options).filter(([key, value]) => {
      try {
        return codec.encode(value, key);
      } catch {
        // A connection or pool that the user handed in is for their own thread.
        return false;
      }
    });
    const { info, place, ownership } = this;
    return {
      info,
      route: place.route,
      options: Object.fromEntries(options),
      module: moduleOfProtocol(this.#loaded) ?? '',
      folder: ownership?.folder,
    };
  }
}

export const contextsOfBuses = new WeakMap<object, BusContext>();
