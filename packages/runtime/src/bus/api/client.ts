import { IpcmError } from '@ipcm/protocol-base';
import { endWithProgram } from '../../platform/application.ts';
import { limitOf, settlesWithin } from '../../platform/clock.ts';
import { Emitter } from '../../platform/emitter.ts';
import { Hold, holding } from '../../platform/keep-alive.ts';
import { queueMicrotask } from '../../platform/microtask.ts';
import { checkOptions, checkValue, is } from '../../platform/options.ts';
import { guarded, printable, warn } from '../../platform/report.ts';
import { LEAVING_PATIENCE_MS } from '../connection.ts';
import { ClientBase } from './client-base.ts';
import type { Endpoint } from '../endpoint.ts';
import { PLAIN } from '../wire/entries.ts';
import { buildMessage, type Message, messageOf } from './message.ts';
import { type PeerDelta, watchPeers } from '../names/peer-changes.ts';
import { type Unread, UnreadMessages } from './unread-messages.ts';

/** The events of a Client, with their arguments. */
export interface ClientEvents {
  /** While this has a listener, messages go to it and are not kept for `getMessages`. */
  message: [message: Message];
  peerChange: [delta: PeerDelta];
  beforeSuspend: [];
  afterSuspend: [];
  beforeDisconnect: [];
  afterDisconnect: [];
}

function take({ message, finish }: Unread, read = true): Message {
  finish?.(read);
  return message;
}

/**
 * A name on a bus, which sends and receives plain messages. It keeps the program alive only while
 * something waits for a message: `receive`, a `for await` loop or a listener.
 */
export class Client extends ClientBase<ClientEvents> {
  readonly #endpoint: Endpoint;
  readonly #emitter: Emitter<ClientEvents>;
  readonly #unread = new UnreadMessages();
  readonly #listening = new Hold();
  readonly #ofService: boolean;
  #peerWatch: { stop(): void } | undefined;
  #leaving: Promise<void> | undefined;

  /** @internal A service's client only sends: its mail goes to the service's hooks. */
  constructor(endpoint: Endpoint, ofService = false) {
    const emitter = new Emitter<ClientEvents>(() => this.#followListeners());
    super(endpoint, emitter);
    this.#endpoint = endpoint;
    this.#emitter = emitter;
    this.#ofService = ofService;
    endpoint.onEnd.add(({ code, why }) => {
      this.#unread.close();
      this.#followListeners();
      if (code === 'ERR_IPCM_CLOSED' || ofService) return;
      warn(`The client ${printable(this.id)} has lost its place on the bus: ${why}`);
      void this.#leave('Disconnect', async () => 0).catch(() => {});
    });
    if (!ofService) this.#receive();
  }

  /** True after `disconnect` or `suspend`, or once the bus is lost. */
  get disconnected(): boolean {
    return this.#endpoint.refusal !== undefined;
  }

  /** Whether `getMessages` would give any. */
  get hasReadyMessages(): boolean {
    return this.#unread.size > 0;
  }

  /** Whether any message is ready, or is known to be on its way in. */
  get hasPendingMessages(): boolean {
    return this.hasReadyMessages || this.#endpoint.direct.hasPending;
  }

  /** Takes all the messages that are ready now. */
  getMessages(): Message[] {
    return this.#unread.drain().map((unread) => take(unread));
  }

  /** The next message, or `undefined` once the time is up or the client has disconnected. */
  async receive(timeout = 0): Promise<Message | undefined> {
    checkValue('The timeout of receive', timeout, is.milliseconds);
    const unread = await this.#unread.next(timeout);
    return unread && take(unread);
  }

  /** Each message, until the client disconnects. A store keeps one until the loop's body is over. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Message, void, undefined> {
    for (let unread; (unread = await this.#unread.next(0));) {
      try {
        yield unread.message;
      } finally {
        take(unread);
      }
    }
  }

  /** Puts a message back, behind those that are ready. */
  requeue(message: Message): void {
    this.pidCheck();
    this.#unread.add({ message: buildMessage(this.id, [message]) });
  }

  /** Throws unless this process still holds the client's name. */
  pidCheck(): true {
    if (!this.disconnected) return true;
    throw new IpcmError(
      'ERR_IPCM_CLOSED',
      `The client ${printable(this.id)} is no longer connected in process ${this.pid}.`,
    );
  }

  /** Disconnects, and has the bus keep the name and its mail for `reconnect`. */
  async suspend(options?: { expiresIn?: number }): Promise<void> {
    const { expiresIn = 0 } = checkOptions('suspend', options, { expiresIn: is.milliseconds });
    const { bus, direct } = this.#endpoint;
    if (!bus.capabilities.suspend) {
      throw new IpcmError(
        'ERR_IPCM_UNSUPPORTED',
        `The protocol '${bus.protocol.name}' cannot keep mail for a suspended client.`,
      );
    }
    this.pidCheck();
    await this.#leave('Suspend', async () => {
      direct.stopReading();
      // The store still has all that is unread, but for what was put back.
      await Promise.all(
        this.#unread
          .drain()
          .map(({ message, finish }) => finish ?? this.send(message, { to: this.id })),
      );
      direct.backlog!.bookmark.suspendedFor = limitOf(expiresIn) === Infinity ? null : expiresIn;
      return limitOf(expiresIn);
    });
  }

  /** Gives up the name. Unread messages go to the handler, or without one are dropped with a warning. */
  async disconnect(handlerForUnread?: (messages: Message[]) => unknown): Promise<void> {
    if (handlerForUnread !== undefined)
      checkValue('The handler for unread messages', handlerForUnread, is.function);
    const handOver = async (messages: Message[]): Promise<void> => {
      if (messages.length === 0) return;
      if (handlerForUnread) return void (await handlerForUnread(messages));
      warn(
        `The client ${printable(this.id)} disconnected with ${messages.length} unread ${messages.length === 1 ? 'message' : 'messages'}.`,
        this.#endpoint.contact.instance,
      );
    };
    const isRead = handlerForUnread !== undefined;
    await this.#leave('Disconnect', async () => {
      await handOver(await this.#takeAll(isRead));
      await this.#endpoint.flushed();
      // More may have come meanwhile. Only giving up the name ends that, so these are handed over after.
      let late: Message[] = [];
      await this.#endpoint.close({ atLast: async () => void (late = await this.#takeAll(isRead)) });
      await handOver([...late, ...this.getMessages()]);
      return 0;
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect();
  }

  #receive(): void {
    const endpoint = this.#endpoint;
    endpoint.receiver.handle({
      work: (entry, sender, stored) => {
        if (entry[0] !== PLAIN) return stored?.acknowledge();
        const finish = (read: boolean): void => {
          if (read) endpoint.counts.count('read', sender.name);
          stored?.acknowledge();
        };
        this.#arrive({ message: messageOf(endpoint, entry), finish });
      },
      terminate: (_notice, { name }) =>
        this.#arrive({
          message: buildMessage(name, [this.id, { terminate: true }, { broadcast: true }]),
          finish() {},
        }),
    });
    if (endpoint.direct.backlog) endpoint.readStoredMail({ countTries: false });
    else endpoint.receiver.listen(endpoint.direct);
    // Nobody asked for the name to be given up, so a durable store keeps it, as after a crash.
    const stop = (): Promise<void> =>
      endpoint.peer.kept && !endpoint.bus.ownership
        ? this.#leave('Suspend', async () => Infinity)
        : this.disconnect();
    const user = { stop, client: this };
    for (const undo of [endpoint.bus.enrol(user), endWithProgram(user)]) endpoint.onEnd.add(undo);
  }

  async #takeAll(isRead: boolean): Promise<Message[]> {
    const { direct } = this.#endpoint;
    const messages: Message[] = [];
    let taken: Unread[];
    // A store gives its mail a window at a time.
    do {
      await settlesWithin(direct.catchUp(), LEAVING_PATIENCE_MS);
      taken = this.#unread.drain();
      for (const unread of taken) messages.push(take(unread, isRead));
    } while (taken.length > 0 && direct.backlog);
    return messages;
  }

  #arrive(unread: Unread): void {
    this.#unread.add(unread);
    this.#emitReady();
  }

  #emitReady(): void {
    while (this.#unread.size > 0 && this.#emitter.count('message') > 0) {
      const unread = this.#unread.shift()!;
      guarded(() => this.#emitter.emit('message', unread.message));
      take(unread);
    }
  }

  #followListeners(): void {
    const has = (name: keyof ClientEvents): boolean =>
      !this.disconnected && this.#emitter.count(name) > 0;
    this.#listening.set(!this.#ofService && (has('message') || has('peerChange')));
    if (has('message') && this.#unread.size > 0) queueMicrotask(() => this.#emitReady());
    if (has('peerChange')) {
      this.#peerWatch ??= watchPeers(this.#endpoint, (delta) =>
        guarded(() => this.#emitter.emit('peerChange', delta)),
      );
    } else {
      this.#peerWatch?.stop();
      this.#peerWatch = undefined;
    }
  }

  /** `prepare` gives how long the name is to be kept. */
  #leave(manner: 'Suspend' | 'Disconnect', prepare: () => Promise<number>): Promise<void> {
    if (this.#ofService) {
      throw new IpcmError(
        'ERR_IPCM_UNSUPPORTED',
        'A service stays connected until it ends. Call ctx.end() instead.',
      );
    }
    const leave = async (): Promise<void> => {
      let keepFor = 0;
      try {
        guarded(() => this.#emitter.emit(`before${manner}`));
        await this.#endpoint.flushed();
        keepFor = await prepare();
        await this.#endpoint.flushed();
      } finally {
        await this.#endpoint.close({ keepFor });
        guarded(() => this.#emitter.emit(`after${manner}`));
      }
    };
    return (this.#leaving ??= holding(leave()));
  }
}
