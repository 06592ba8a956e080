import { nextTick } from 'node:process';
import type { Signals } from '@ipcm/protocol-base/network';
import {
  createInbox,
  type Msg,
  type NatsConnection,
  PermissionViolationError,
  type Subscription,
} from '@nats-io/transport-node';
import { statusOf } from './connections.ts';

const NO_RESPONDERS = 503;

interface Publication {
  readonly subject: string;
  denial?: Error;
}

/** The subjects of one bus on core NATS. */
export class Subjects {
  readonly #connection: NatsConnection;
  readonly #signals: Signals;
  readonly #prefix: string;
  readonly #replies = createInbox('ipcm._reply');
  readonly #bounced = new Set<string>();
  readonly #unconfirmed = new Set<Publication>();
  #sent = 0;

  constructor(connection: NatsConnection, bus: string, signals: Signals) {
    this.#connection = connection;
    this.#signals = signals;
    this.#prefix = `ipcm.${bus}.`;
    this.#subscribe(`${this.#replies}.*`, ({ subject, headers }) => {
      if (headers?.code === NO_RESPONDERS) this.#bounced.add(subject);
    });
    void this.#hearDenials();
  }

  nameOf(subject: string): string {
    return this.#prefix + subject;
  }

  listen(subject: string, onMessage: (message: Msg) => void = () => {}): Subscription {
    return this.#subscribe(this.nameOf(subject), onMessage);
  }

  /** Publishes, with no word of whether the server took it. */
  hint(subject: string): void {
    this.#connection.publish(this.nameOf(subject));
  }

  /** Resolves once the server has taken the message, and throws if the user may not publish it. */
  async publish(subject: string, payload?: Uint8Array | string, reply?: string): Promise<void> {
    const publication: Publication = { subject: this.nameOf(subject) };
    this.#connection.publish(publication.subject, payload, { reply });
    this.#unconfirmed.add(publication);
    try {
      await this.flush();
      // A denial arrives before the answer to the ping, but takes more microtasks to get here.
      await new Promise((resolve) => nextTick(resolve));
    } finally {
      this.#unconfirmed.delete(publication);
    }
    if (publication.denial) throw publication.denial;
  }

  /**
   * Publishes, and says whether anybody subscribes. The server reports that nobody does before it
   * answers a ping. So the subscriber has nothing to answer, and may be as busy as it likes.
   */
  async reaches(subject: string, payload?: Uint8Array): Promise<boolean> {
    const reply = `${this.#replies}.${this.#sent++}`;
    await this.publish(subject, payload, reply);
    return !this.#bounced.delete(reply);
  }

  flush(): Promise<void> {
    return this.#connection.flush();
  }

  async #hearDenials(): Promise<void> {
    for await (const status of statusOf(this.#connection, this.#signals)) {
      const error = status.type === 'error' && status.error;
      if (!(error instanceof PermissionViolationError) || error.operation !== 'publish') continue;
      for (const publication of this.#unconfirmed) {
        if (publication.subject === error.subject) publication.denial = error;
      }
    }
  }

  #subscribe(subject: string, onMessage: (message: Msg) => void): Subscription {
    const subscription = this.#connection.subscribe(subject, {
      callback: (error, message) => (error ? this.#signals.dropped(error) : onMessage(message)),
    });
    this.#signals.onEnd(() => subscription.unsubscribe());
    return subscription;
  }
}
