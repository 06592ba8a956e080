import { randomUUID } from 'node:crypto';
import { type Client, connect } from '@ipcm/runtime';
import { Driver } from './harness/drivers/driver.ts';
import { seal, unseal } from './harness/drivers/envelope.ts';
import FileDriver from './harness/drivers/file-driver.ts';
import type { HarnessEvent } from './harness/event.ts';
import { joinRun } from './harness/state.ts';
import { setTimeout } from './harness/real-timers.ts';

const PATIENCE_MS = 10_000;
const LOOK_EVERY_MS = 5;
const TALLY_EVENT: HarnessEvent = { type: 'note', message: 'sent over the bus' };
// Taken now, because a test may install a fake clock later.
const now = performance.now.bind(performance);

interface Mailbox {
  readonly joining: Promise<Client>;
  client?: Client;
  readonly events: HarnessEvent[];
  /** How many events have been sent here and have not arrived. */
  owed: number;
  lastProgress: number;
}

/**
 * Carries the harness's events over any ipcm bus: `addDriver(new BusDriver(bus.info))`.
 *
 * A bus sends in the background, so a process that is killed can take results with it. Each send is
 * therefore also tallied in a file, and the run aborts if an event that was tallied never comes.
 */
export default class BusDriver extends Driver {
  readonly name = 'bus';
  readonly module: string = import.meta.url;
  readonly settings: string;
  readonly #tally = new FileDriver(joinRun().session.directory.path);
  readonly #mailboxes = new Map<string, Mailbox>();
  readonly #reached = new Set<string>();
  #sender: Promise<Client> | undefined;
  #sending: Promise<void> = Promise.resolve();

  /** A route with a password is read from `IPCM_ROUTE`. */
  constructor(info: string) {
    super();
    this.settings = info;
  }

  isViable(): boolean {
    return this.#tally.isViable();
  }

  addHub(hubId: string): void {
    this.#tally.addHub(hubId);
    const mailbox: Mailbox = {
      joining: this.#join(hubId),
      events: [],
      owed: 0,
      lastProgress: now(),
    };
    this.#mailboxes.set(hubId, mailbox);
    void mailbox.joining.then((client) => {
      mailbox.client = client;
      client.on('beforeDisconnect', () => this.#mailboxes.has(hubId) && this.#receive(hubId));
    });
  }

  dropHub(hubId: string): void {
    const { joining, events, owed } = this.#receive(hubId);
    this.#tally.dropHub(hubId);
    this.#mailboxes.delete(hubId);
    if (owed !== 0 || events.length > 0) this.#abortForLoss(hubId, owed + events.length);
    joining.then((client) => client.disconnect()).catch((error) => this.#abortForBus(error));
  }

  send(hubId: string, event: HarnessEvent, global = false): void {
    const line = seal(event);
    for (const id of global ? this.#tally.hubIds() : [hubId]) {
      this.#tally.send(id, TALLY_EVENT);
      this.#sending = this.#sending
        .then(() => this.#deliver(id, line))
        .catch((error) => this.#abortForBus(error));
    }
  }

  cull(hubId: string): HarnessEvent[] {
    return this.#receive(hubId).events.splice(0);
  }

  override async settle(): Promise<void> {
    await this.#sending;
    while ([...this.#mailboxes.keys()].some((hubId) => this.#receive(hubId).owed > 0))
      await pause();
  }

  #receive(hubId: string): Mailbox {
    const sent = this.#tally.cull(hubId).length;
    const mailbox = this.#mailboxes.get(hubId)!;
    // Anything but text is the bus's own, such as its request to terminate.
    const lines = (mailbox.client?.getMessages() ?? []).flatMap(({ content }) =>
      typeof content === 'string' ? content : [],
    );
    if (mailbox.owed === 0 || lines.length > 0) mailbox.lastProgress = now();
    mailbox.owed += sent - lines.length;
    if (now() - mailbox.lastProgress > PATIENCE_MS) this.#abortForLoss(hubId, mailbox.owed);
    try {
      for (const line of lines) mailbox.events.push(unseal(line));
    } catch (error) {
      this.abort((error as Error).message);
    }
    return mailbox;
  }

  async #deliver(hubId: string, line: string): Promise<void> {
    const sender = await (this.#sender ??= this.#join(randomUUID()));
    // A hub is added at once, and joins the bus a moment later.
    const deadline = now() + PATIENCE_MS;
    while (
      !this.#reached.has(hubId) &&
      now() < deadline &&
      !(await sender.peerActive(nameOf(hubId)))
    )
      await pause();
    this.#reached.add(hubId);
    await sender.send(nameOf(hubId), line);
  }

  #join(id: string): Promise<Client> {
    const route = process.env.IPCM_ROUTE || undefined;
    return connect(this.settings, nameOf(id), { route }).catch((error) => this.#abortForBus(error));
  }

  #abortForLoss(hubId: string, count: number): never {
    this.abort(`${count} of the events sent to the hub ${hubId} never reached it.`);
  }

  #abortForBus(error: Error): never {
    this.abort(`The bus has failed: ${error.message}`);
  }
}

function nameOf(id: string): string {
  return `harness-${id}`;
}

function pause(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, LOOK_EVERY_MS));
}
