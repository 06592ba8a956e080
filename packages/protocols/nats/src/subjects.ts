import type { Signals } from '@ipcm/protocol-base/network';
import {
  createInbox,
  type Msg,
  type NatsConnection,
  type Subscription,
} from '@nats-io/transport-node';

const NO_RESPONDERS = 503;

/** The subjects of one bus on core NATS. */
export class Subjects {
  readonly #connection: NatsConnection;
  readonly #signals: Signals;
  readonly #prefix: string;
  readonly #replies = createInbox('ipcm._reply');
  readonly #bounced = new Set<string>();
  #sent = 0;

  constructor(connection: NatsConnection, bus: string, signals: Signals) {
    this.#connection = connection;
    this.#signals = signals;
    this.#prefix = `ipcm.${bus}.`;
    this.#subscribe(`${this.#replies}.*`, ({ subject, headers }) => {
      if (headers?.code === NO_RESPONDERS) this.#bounced.add(subject);
    });
  }

  nameOf(subject: string): string {
    return this.#prefix + subject;
  }

  listen(subject: string, onMessage: (message: Msg) => void = () => {}): Subscription {
    return this.#subscribe(this.nameOf(subject), onMessage);
  }

  publish(subject: string, payload?: string): void {
    this.#connection.publish(this.nameOf(subject), payload);
  }

  /**
   * Publishes, and says whether anybody subscribes. The server reports that nobody does before it
   * answers a ping. So the subscriber has nothing to answer, and may be as busy as it likes.
   */
  async reaches(subject: string, payload?: Uint8Array): Promise<boolean> {
    const reply = `${this.#replies}.${this.#sent++}`;
    this.#connection.publish(this.nameOf(subject), payload, { reply });
    await this.flush();
    return !this.#bounced.delete(reply);
  }

  flush(): Promise<void> {
    return this.#connection.flush();
  }

  #subscribe(subject: string, onMessage: (message: Msg) => void): Subscription {
    const subscription = this.#connection.subscribe(subject, {
      callback: (error, message) => (error ? this.#signals.dropped(error) : onMessage(message)),
    });
    this.#signals.onEnd(() => subscription.unsubscribe());
    return subscription;
  }
}
