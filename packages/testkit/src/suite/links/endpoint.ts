import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import {
  type Claim,
  hasCode,
  type Inbox,
  type Link,
  type Mail,
  type PeerEntry,
  type Place,
  type Protocol,
} from '@ipcm/protocol-base';
import { frameOf, type Series } from './frames.ts';

export interface EndpointOptions extends Partial<Pick<Claim, 'record' | 'keep'>> {
  /** Leaves `take` to the case. */
  readonly manual?: boolean;
  /** Its server will be out of reach: warnings are no news, and `take` may fail or wait. */
  readonly inTrouble?: boolean;
  /** False for an inbox as it was before it had `revived`. */
  readonly hasRevived?: boolean;
}

const TAKE_LIMIT = 64;
const TAKE_AGAIN_MS = 100;

/** A link and its inbox, used as the runtime would use them, but with nothing hidden or mended. */
export class Endpoint {
  readonly frames: Uint8Array[] = [];
  readonly mail: Mail[] = [];
  readonly warnings: Error[] = [];
  /** How often the link has said that it is back from the dead, in either way. */
  revivals = 0;
  link!: Link;
  readonly #inTrouble: boolean;
  readonly #changes: (string | undefined)[] = [];
  readonly #events = new EventEmitter();
  #taking: Promise<void> = Promise.resolve();
  #closed = false;

  private constructor(inTrouble: boolean) {
    this.#inTrouble = inTrouble;
  }

  static async connect(
    protocol: Protocol,
    place: Place,
    address: string,
    options: EndpointOptions = {},
  ): Promise<Endpoint> {
    const { record = address, keep = false, manual = false, hasRevived = true } = options;
    const endpoint = new Endpoint(options.inTrouble ?? false);
    const claim = { address, holder: randomBytes(16).toString('hex'), record, keep };
    endpoint.link = await protocol.connect(place, claim, endpoint.#inbox(hasRevived));
    if (!manual) endpoint.#events.on('wake', () => void endpoint.#takeAll()).emit('wake');
    return endpoint;
  }

  async send(address: string, series: Series): Promise<void> {
    for (let number = series.from; number < series.to; number++) {
      const sending = this.link.send(address, frameOf(series, number));
      if (sending) await sending;
    }
  }

  /** Resolves once the frames satisfy `isEnough`. Only the link's own signals make it look. */
  async receive(isEnough: (frames: Uint8Array[]) => boolean): Promise<void> {
    while (!isEnough(this.frames)) await once(this.#events, 'frames');
  }

  /** Resolves once `peersChanged` has been called for an address, and its entry is then as wanted. */
  async notice(address: string, isWanted: (entry?: PeerEntry) => boolean): Promise<void> {
    for (let heard = this.#changes.length; ;) {
      if (heard === this.#changes.length) await once(this.#events, 'change');
      const news = this.#changes.slice(heard);
      heard = this.#changes.length;
      if (!news.includes(address) && !news.includes(undefined)) continue;
      if (isWanted(await this.entryOf(address))) return;
    }
  }

  async entryOf(address: string): Promise<PeerEntry | undefined> {
    return (await this.link.peers(address)).find((entry) => entry.address === address);
  }

  /** Gets all that departed peers have sent, in whichever way this link receives. */
  async catchUp(): Promise<void> {
    await (this.link.take ? this.#takeAll() : this.link.catchUp?.());
  }

  /** Resolves with the error of `inbox.lost`, which otherwise fails the case. */
  expectLoss(): Promise<Error> {
    return new Promise((resolve) => this.#events.on('lost', resolve));
  }

  async close(keepFor = 0): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    if (!this.#inTrouble) await this.#taking;
    await this.link.close(keepFor);
  }

  #inbox(hasRevived: boolean): Inbox {
    return {
      frame: (frame) => this.#arrive([frame]),
      wake: () => this.#events.emit('wake'),
      peersChanged: (address) => {
        this.#changes.push(address);
        this.#events.emit('change');
      },
      warn: (error) => {
        this.warnings.push(error);
        if (hasCode(error, 'ERR_IPCM_PEER_GONE')) this.revivals++;
        if (!this.#inTrouble) console.error('Inbox.warn:', error);
      },
      ...(hasRevived && { revived: () => void this.revivals++ }),
      // An inbox never throws into its link, so this ends the case as an unhandled rejection.
      lost: (cause) => {
        if (!this.#closed && !this.#events.emit('lost', cause))
          void Promise.reject(new Error('A link reported itself lost.', { cause }));
      },
    };
  }

  #arrive(frames: Uint8Array[]): void {
    this.frames.push(...frames);
    this.#events.emit('frames');
  }

  #takeLater(error: Error): Mail[] {
    if (!this.#inTrouble) throw error;
    this.warnings.push(error);
    setTimeout(() => this.#events.emit('wake'), TAKE_AGAIN_MS).unref();
    return [];
  }

  #takeAll(): Promise<void> {
    return (this.#taking = this.#taking.then(async () => {
      while (this.link.take && !this.#closed) {
        const mail = await this.link
          .take(TAKE_LIMIT)
          .catch((error: Error) => this.#takeLater(error));
        if (mail.length === 0) return;
        this.mail.push(...mail);
        this.#arrive(mail.map(({ frame }) => frame));
      }
    }));
  }
}
