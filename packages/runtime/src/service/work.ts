import { IpcmError } from '@ipcm/protocol-base';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import { type Refusal, STOPPING } from '../bus/refusal.ts';
import type { MailReader } from '../bus/stored/mail-reader.ts';
import type { AcceptedWork } from '../lifecycle/drain.ts';
import { printable, warn } from '../platform/report.ts';
import { Dispatcher } from './dispatcher.ts';
import type { HandlerContext } from './handlers.ts';
import { requestOf } from './producer.ts';
import { WaitChains } from './wait-chains.ts';

/** All that a service has accepted from the bus, and what its ending can do with that. */
export class ServiceWork implements AcceptedWork {
  readonly context: HandlerContext;
  readonly dispatcher: Dispatcher;
  readonly waits: WaitChains;
  #storedMail: MailReader | undefined;
  #handedOver: Promise<void> | undefined;

  constructor(context: HandlerContext) {
    const { endpoint, mailbox, replies } = context;
    this.context = context;
    this.dispatcher = new Dispatcher(context);
    this.waits = new WaitChains(endpoint, mailbox, replies);
  }

  get sendersAreDone(): boolean {
    return !this.dispatcher.sessions.some('open');
  }

  get mailboxIsIdle(): boolean {
    return this.context.mailbox.isIdle;
  }

  get isIdle(): boolean {
    return this.mailboxIsIdle && !this.context.replies.areOwed;
  }

  get hasCaughtUp(): boolean {
    const { mailbox, endpoint } = this.context;
    const handlers = mailbox.running.filter((turn) => requestOf(turn)?.phase !== 'streaming');
    // A call may be in the store, behind the mail that has been read.
    const mayBeUnread = this.#storedMail && !this.sendersAreDone && !endpoint.named!.hasReadAll;
    return this.dispatcher.queued === 0 && handlers.length < mailbox.concurrency && !mayBeUnread;
  }

  get keepsMailbox(): boolean {
    return this.#storedMail !== undefined;
  }

  get runsStoredMail(): boolean {
    return this.#storedMail?.isBusy === true;
  }

  get hasStreams(): boolean {
    return this.dispatcher.handlers.producers.size > 0;
  }

  /** Reads what comes to the service's name, if that has a link of its own. */
  readNamedMail(lastFailure: string | undefined): void {
    const { endpoint } = this.context;
    if (endpoint.named === endpoint.direct) return;
    if (endpoint.peer.kept)
      this.#storedMail = endpoint.readStoredMail({ countTries: true, lastFailure });
    else endpoint.receiver.listen(endpoint.named!);
  }

  /** Acknowledges nothing more, so the stored mail that is not finished comes again. */
  closeStoredMail(failure?: string): void {
    this.#storedMail?.close(failure);
  }

  refuseMore(): void {
    this.dispatcher.refuseMore(STOPPING);
  }

  interrupt(): void {
    const { replies, endpoint } = this.context;
    const count = replies.unfinishedCasts;
    if (count > 0)
      warn(
        `${printable(endpoint.name)} ends with ${count} deferred ${count > 1 ? 'casts' : 'cast'} unfinished. A cast that calls defer() is finished by resolve() or reject().`,
      );
    this.dispatcher.leaveStoredMail();
    for (const request of replies.owed.values()) {
      if (!request.stored || !request.isDeferred || request.number) continue;
      request.stored = undefined;
      this.dispatcher.cancel(request, new IpcmError(STOPPING.code, 'The service is stopping.'));
    }
    this.endStreams();
  }

  endStreams(): void {
    const { replies } = this.context;
    for (const request of replies.owed.values()) {
      if (request.phase !== 'streaming' && !request.imports?.awaitCaller) continue;
      replies.refuse(request, STOPPING);
      this.dispatcher.cancel(request, new IpcmError(STOPPING.code, 'The service is stopping.'));
    }
  }

  abandonStreams(): void {
    for (const producer of this.dispatcher.handlers.producers.values()) producer.abandon();
  }

  /** Takes nothing new, and fails all that was accepted. */
  refuseAll(refusal: Refusal): void {
    const { replies, mailbox } = this.context;
    mailbox.halt();
    this.dispatcher.refuseMore(refusal);
    for (const request of replies.owed.values()) {
      if (request.number) replies.refuse(request, refusal);
      request.cancel(new IpcmError(refusal.code, 'The service is ending.'));
    }
  }

  /** Sends the senders that are done on to the successor. A kept mailbox goes to it with all of them. */
  async handOver(standby: KnownPeer, giveWay: (() => void) | undefined): Promise<void> {
    const { endpoint } = this.context;
    const { kept, address } = endpoint.peer;
    const holdsMailbox = kept === true && endpoint.named !== undefined;
    if (holdsMailbox) await (this.#handedOver ??= this.#releaseMailbox());
    giveWay?.();
    this.dispatcher.sessions.redirect(
      holdsMailbox ? { ...standby, address } : standby,
      holdsMailbox,
    );
  }

  async #releaseMailbox(): Promise<void> {
    const { endpoint, replies } = this.context;
    this.closeStoredMail();
    this.dispatcher.leaveStoredMail();
    // The successor runs them again, and the two runs should not both go on for long.
    const handedOn = new IpcmError(STOPPING.code, 'The service is being reloaded.');
    for (const request of replies.owed.values())
      if (request.stored && !request.number) this.dispatcher.cancel(request, handedOn);
    if (!endpoint.counts.isEmpty) await endpoint.writeStats().catch(() => {});
    await endpoint.named!.close(Infinity);
  }
}
