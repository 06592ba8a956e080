import { type Capabilities, IpcmError } from '@ipcm/protocol-base';
import { endWithProgram } from '../../platform/application.ts';
import { settlesWithin } from '../../platform/clock.ts';
import { Emitter, Listenable } from '../../platform/emitter.ts';
import { holding } from '../../platform/keep-alive.ts';
import { checkOptions, is } from '../../platform/options.ts';
import { guarded } from '../../platform/report.ts';
import type { BusFolder } from '../bus-folder.ts';
import { startKeeper } from './cleave.ts';
import type { Client } from './client.ts';
import { connect, localClients } from './connect.ts';
import { type DeadLetter, listDeadLetters, retryDeadLetter } from './dead-letters.ts';
import { type BusInspection, inspectBus } from '../control/inspection.ts';
import { withEndpoint } from '../shared-endpoint.ts';
import { type BusContext, contextsOfBuses } from '../bus-context.ts';
import { checkCounts, readCounts } from '../statistics.ts';
import { peersGone, terminatePeers } from '../control/termination.ts';

const SHUTDOWN_WAIT_MS = 5000;

/** The events of a Bus. */
export interface BusEvents {
  terminate: [];
  shutdown: [];
}

export interface Ownership {
  readonly folder: BusFolder | undefined;
  /** We chose the route, so nobody else has a claim to the store. */
  readonly madeUp: boolean;
  readonly guard: boolean;
  readonly signal?: NodeJS.Signals;
}

/** A message store, and the names that are connected to it. */
export class Bus extends Listenable<BusEvents> {
  /** A string with which any process can connect. It holds no secret. */
  readonly info: string;
  /** What the protocol can do, with this bus's options and server. */
  readonly capabilities: Capabilities;
  readonly #bus: BusContext;
  readonly #ownership: Ownership;
  readonly #emitter: Emitter<BusEvents>;
  readonly #undo: (() => void)[];
  #cleaved = false;
  #shuttingDown: Promise<void> | undefined;

  /** @internal */
  constructor(bus: BusContext, ownership: Ownership) {
    const emitter = new Emitter<BusEvents>();
    super(emitter);
    this.info = bus.info;
    this.capabilities = bus.capabilities;
    this.#bus = bus;
    this.#ownership = ownership;
    this.#emitter = emitter;
    const { folder, madeUp, guard } = ownership;
    contextsOfBuses.set(this, bus);
    if (madeUp && guard)
      bus.ownership = { folder: folder?.path, retain: () => folder?.retain() ?? (() => {}) };
    // An unguarded store stays for whoever comes to it later.
    if (madeUp && !guard) folder?.retain();
    const isLeft = (): boolean => folder?.isRetained === true;
    const stop = (): Promise<void> => this.#shutDown(madeUp && guard && !isLeft(), false);
    this.#undo = [
      bus.pin(),
      endWithProgram({ stop, abandon: () => isLeft() || folder?.removeNow() }),
    ];
  }

  /** Joins this bus under a name that no other peer holds. */
  connect(name: string): Promise<Client> {
    return connect(this, name);
  }

  /** Asks every peer to end: a service stops, and a client gets the message `{ terminate: true }`. */
  async terminate(): Promise<void> {
    await withEndpoint(this.#bus, (endpoint) => terminatePeers(endpoint, this.#ownership.signal));
    guarded(() => this.#emitter.emit('terminate'));
  }

  /** Resolves once no service or client is connected. */
  async wait(): Promise<void> {
    if (!this.#shuttingDown) await withEndpoint(this.#bus, peersGone);
  }

  /** Rejects, naming each pair, unless every stored count of messages sent equals the count read. */
  async sanityCheck(): Promise<true> {
    await Promise.all(localClients(this).map((client) => client.writeStats()));
    checkCounts(await withEndpoint(this.#bus, (endpoint) => readCounts(endpoint.link)));
    return true;
  }

  /** What every service on the bus is doing. One that does not answer in time is shown as stuck. */
  inspect(): Promise<BusInspection> {
    return withEndpoint(this.#bus, inspectBus);
  }

  /** The stored messages that kept bringing their service down, or that it could not read. */
  deadLetters(): Promise<DeadLetter[]> {
    return withEndpoint(this.#bus, listDeadLetters);
  }

  /** Puts a dead letter at the end of its mailbox again, with a fresh count of tries. */
  retryDeadLetter(id: string): Promise<void> {
    return withEndpoint(this.#bus, (endpoint) => retryDeadLetter(endpoint, id));
  }

  /** Hands the bus to a new, detached process, and gives its pid. SIGTERM to it shuts the bus down. */
  async cleave(): Promise<number> {
    if (this.#cleaved || this.#shuttingDown)
      throw new IpcmError('ERR_IPCM_CLOSED', 'This program no longer owns the bus.');
    const { folder, madeUp, signal } = this.#ownership;
    const pid = await holding(startKeeper(this.#bus, { folder: folder?.path, madeUp, signal }));
    this.#cleaved = true;
    this.#bus.ownership = undefined;
    folder?.retain();
    return pid;
  }

  /**
   * Ends this thread's services and clients on the bus. With `destroy`, which is the default only if
   * we made up the route, it also asks all other peers to end, and removes the store.
   */
  async shutdown(options?: { destroy?: boolean }): Promise<void> {
    const ours = this.#ownership.madeUp && !this.#cleaved;
    const { destroy } = checkOptions('shutdown', options, { destroy: is.boolean });
    if (ours && destroy === false) this.#ownership.folder?.retain();
    const first = !this.#shuttingDown;
    await this.#shutDown(destroy ?? ours, destroy === undefined && !this.#cleaved);
    if (!first && destroy) await holding(this.#bus.protocol.unspawn(this.#bus.place));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown();
  }

  #shutDown(destroy: boolean, ifUnused: boolean): Promise<void> {
    const bus = this.#bus;
    const { folder, signal } = this.#ownership;
    const shutDown = async (): Promise<void> => {
      try {
        for (const user of bus.users) user.forewarn?.();
        for (const user of [...bus.users].reverse()) await user.stop();
        // A store that cannot be reached has no peers to tell, and `unspawn` says what is wrong.
        if (destroy)
          await withEndpoint(bus, async (endpoint) => {
            await terminatePeers(endpoint, signal);
            await settlesWithin(
              peersGone(endpoint, (peer) => peer.service),
              SHUTDOWN_WAIT_MS,
            );
          }).catch(() => {});
        if (destroy || (ifUnused && (await this.#isUnused())))
          await bus.protocol.unspawn(bus.place);
      } finally {
        if (destroy || !folder?.isRetained) await folder?.remove();
        for (const undo of this.#undo) undo();
      }
      guarded(() => this.#emitter.emit('shutdown'));
    };
    return (this.#shuttingDown ??= holding(shutDown()));
  }

  /** Whether the store holds nothing that anyone could want. */
  async #isUnused(): Promise<boolean> {
    if (this.capabilities.durable) return false;
    return withEndpoint(
      this.#bus,
      async (endpoint) => (await endpoint.roster.find()).length <= 1,
    ).catch(() => false);
  }
}
