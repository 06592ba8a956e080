import type { Endpoint } from '../../bus/endpoint.ts';
import type { Contact } from '../../bus/names/peer-record.ts';
import type { Answer, EventOrigin, NoticeOf } from '../../bus/wire/entries.ts';
import { real, type Timer } from '../../platform/clock.ts';
import type { ExitReason } from '../../platform/exit.ts';

const ASK_AGAIN_MS = 1000;

/** The events that one instance sends to one subscription. */
export class Feed {
  readonly contact: Contact;
  readonly emitter: EventOrigin;
  isAsked = false;
  isConfirmed = false;
  isGone = false;
  /** Why the instance has ended, once it has said that this was its last event. */
  endReason: ExitReason | undefined;
  received = 0;
  /** Its events, for as long as the instance that it has replaced may have some on their way. */
  held: Answer[] | undefined;
  /** To whom its instance has handed over in a reload, and after how many events. */
  successor: { readonly feed: Feed; readonly sent: number } | undefined;
  readonly #endpoint: Endpoint;
  readonly #unwatch: () => void;
  #asking: Timer | undefined;

  constructor(endpoint: Endpoint, contact: Contact, emitter: EventOrigin, onGone: () => void) {
    this.contact = contact;
    this.emitter = emitter;
    this.#endpoint = endpoint;
    this.#unwatch = endpoint.roster.watch(contact, {
      gone: () => {
        this.isGone = true;
        real.clearInterval(this.#asking);
        onGone();
      },
    });
  }

  /** Whether the reload that ended its instance has cut off some of its events. */
  get wasCutOff(): boolean {
    const { successor } = this;
    if (!successor) return false;
    // A subscriber that found the successor while this instance lived was keeping up with it.
    return this.received < successor.sent || (!this.endReason && !successor.feed.isAsked);
  }

  /** Whether the other may still have events that come before this one's. */
  waitsFor({ emitter, successor, held, isConfirmed, received }: Feed): boolean {
    if (successor?.feed === this) return !!held || !isConfirmed || received < successor.sent;
    return emitter.replica === this.emitter.replica && emitter.restarts < this.emitter.restarts;
  }

  /** Until it is confirmed, since a full store or a broken link loses a notice. */
  ask(notice: NoticeOf<'subscribe'>): void {
    const send = (): void => this.#endpoint.outboxes.notify(this.contact, notice);
    this.isAsked = true;
    real.clearInterval(this.#asking);
    this.#asking = real.setInterval(send, ASK_AGAIN_MS).unref();
    send();
  }

  confirm(): void {
    this.isConfirmed = true;
    real.clearInterval(this.#asking);
  }

  close(id: number): void {
    real.clearInterval(this.#asking);
    if (this.isGone) return;
    this.#unwatch();
    this.#endpoint.outboxes.insist(this.contact, { type: 'unsubscribe', id });
  }
}
