import { IpcmError } from '@ipcm/protocol-base';
import type { Endpoint } from '../bus/endpoint.ts';
import type { MailReader } from '../bus/stored/mail-reader.ts';
import { goneBy, type Refusal, STOPPING } from '../bus/refusal.ts';
import { clock, settlesWithin } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { exitOf, type ExitReason } from '../platform/exit.ts';
import { CycleFinder } from './cycles.ts';
import { Dispatcher } from './dispatcher.ts';
import type { HandlerSetting } from './handlers.ts';
import type { Mailbox } from './mailbox.ts';
import { Replies } from './replies.ts';

// A sender that is blocked cannot say that it is done, and must not hold up a stop for long.
const SENDER_PATIENCE_MS = 1000;

/** A service's side of the bus: how it opens for work, and how it winds that down. */
export class Reception {
  readonly endpoint: Endpoint;
  readonly mailbox: Mailbox;
  readonly replies: Replies;
  readonly dispatcher: Dispatcher;
  readonly cycles: CycleFinder;
  #storedMail: MailReader | undefined;

  constructor(setting: Omit<HandlerSetting, 'replies'>) {
    const { endpoint, mailbox, settings } = setting;
    this.endpoint = endpoint;
    this.mailbox = mailbox;
    this.replies = new Replies(endpoint, settings.exposeErrorDetails);
    this.dispatcher = new Dispatcher({ ...setting, replies: this.replies });
    this.cycles = new CycleFinder(endpoint, mailbox, this.replies);
    endpoint.listen(endpoint.own);
  }

  open(): void {
    this.mailbox.open();
    this.dispatcher.sessions.open();
  }

  /** Reads what comes to the service's name, if that has a link of its own. */
  readNamedMail(lastFailure: string | undefined): void {
    const { endpoint } = this;
    if (endpoint.front === endpoint.own) return;
    if (endpoint.peer.kept)
      this.#storedMail = endpoint.listenAtPace({ countTries: true, lastFailure });
    else endpoint.listen(endpoint.front!);
  }

  /** Takes nothing new, and finishes what was accepted. `limit` is the time for the whole stop. */
  async drain(reason: ExitReason, final: boolean, limit: number): Promise<void> {
    const { dispatcher, mailbox, replies } = this;
    // What can be left undone gets half of the time, so that the clean-up has the rest.
    const halfway = clock.now() + limit / 2;
    const untilHalfway = (work: Promise<unknown>): Promise<boolean> =>
      settlesWithin(work, Math.max(halfway - clock.now(), 0));
    await settlesWithin(
      dispatcher.sessions.close(final, reason),
      final ? Math.min(SENDER_PATIENCE_MS, limit / 4) : limit / 2,
    );
    dispatcher.refuseMore();
    const answered = deferred();
    replies.onAnswered = () => replies.owed.size === 0 && answered.resolve();
    replies.onAnswered();
    await untilHalfway(answered.promise.then(() => mailbox.idle()));
    dispatcher.leaveStored();
    for (const { request } of dispatcher.handlers.producers.values()) {
      replies.refuse(request, STOPPING);
      dispatcher.handlers.cancel(request, new IpcmError(STOPPING.code, 'The service is stopping.'));
    }
    await mailbox.idle();
    mailbox.halt();
  }

  /** Takes nothing new, and fails all that was accepted. */
  abort(error: unknown, final: boolean): void {
    const refusal = goneBy(exitOf('crashed', error));
    this.mailbox.halt();
    this.dispatcher.refuseMore(refusal);
    void this.dispatcher.sessions.close(final, 'crashed');
    this.refuseOwed(refusal);
  }

  refuseOwed(refusal: Refusal): void {
    for (const request of this.replies.owed.values()) {
      this.replies.refuse(request, refusal);
      request.cancel(new IpcmError(refusal.code, 'The service is ending.'));
    }
  }

  signOff(failure: string | undefined): void {
    this.#storedMail?.signOff(failure);
  }
}
