import type { Socket } from 'node:net';
import { DirectoryLink, type Inbox, noSuchPeer, type PeerDirectory } from '@ipcm/protocol-base';
import { handOver, type Offer, type OfferListener } from './handover.ts';
import { Poller } from './poller.ts';
import { Ring } from './ring.ts';

/** A terminated thread cannot close its rings, so the other end does when its socket closes. */
export class RingLink extends DirectoryLink {
  readonly #address: string;
  readonly #offers: OfferListener;
  readonly #inbox: Inbox;
  readonly #poller: Poller;
  readonly #outgoing = new Map<string, Ring>();
  readonly #ringsBySocket = new WeakMap<Socket, Ring[]>();

  constructor(
    directory: PeerDirectory,
    address: string,
    offers: OfferListener,
    inbox: Inbox,
    polling: boolean,
  ) {
    super(directory);
    this.#address = address;
    this.#offers = offers;
    this.#inbox = inbox;
    this.#poller = new Poller(inbox, polling);
    offers.listen((offer) => this.#accept(offer));
  }

  send(address: string, frame: Uint8Array): Promise<void> | void {
    const ring = this.#outgoing.get(address);
    // Each turn of a ring costs a wait, so a large frame gets a larger ring.
    if (!ring || ring.closed || ring.isTooSmallFor(frame.length))
      return this.#openAndSend(address, frame);
    this.#poller.expectTraffic();
    if (!ring.begin(frame.length))
      return roomIn(ring, address).then(() => this.send(address, frame));
    const written = ring.write(frame);
    if (written < frame.length) return writeRest(frame.subarray(written), ring, address);
  }

  async catchUp(): Promise<void> {
    // The caller may be in the middle of `inbox.frame`, with the rest of a read still to come.
    await Promise.resolve();
    this.#offers.collect();
    this.#poller.drain();
  }

  async close(): Promise<void> {
    this.#offers.collect();
    this.#offers.close();
    this.#poller.close();
    for (const ring of this.#outgoing.values()) ring.close();
    await this.directory.close(0);
  }

  #accept({ from, memory }: Offer): void {
    const ring = new Ring(memory);
    this.#poller.add(ring);
    this.directory.reach(from).then(
      (writer) => (writer ? this.#closeWith(writer.socket, from, ring) : ring.close()),
      (error: Error) => ring.closed || this.#inbox.warn(error),
    );
  }

  async #openAndSend(address: string, frame: Uint8Array): Promise<void> {
    const reader = await this.directory.reach(address);
    if (!reader) throw noSuchPeer(address);
    const ring = handOver(this.#address, address, reader.box, frame.length);
    this.#outgoing.get(address)?.close();
    this.#outgoing.set(address, ring);
    this.#closeWith(reader.socket, address, ring);
    await this.send(address, frame);
  }

  /** One listener serves all the rings of a peer, and holds on to none that it has outgrown. */
  #closeWith(socket: Socket, address: string, ring: Ring): void {
    const earlier = this.#ringsBySocket.get(socket);
    this.#ringsBySocket.set(socket, [...(earlier ?? []).filter(({ closed }) => !closed), ring]);
    if (earlier) return;
    socket.once('close', () => {
      for (const each of this.#ringsBySocket.get(socket)!) each.close();
      if (this.#outgoing.get(address)?.closed) this.#outgoing.delete(address);
    });
  }
}

/** Writes the rest of a frame as fast as the reader makes room. */
async function writeRest(rest: Uint8Array, ring: Ring, address: string): Promise<void> {
  while (rest.length > 0) {
    await roomIn(ring, address);
    rest = rest.subarray(ring.write(rest));
  }
}

/** Waits until half of the ring is free, so that a long frame is not written in crumbs. */
async function roomIn(ring: Ring, address: string): Promise<void> {
  for (;;) {
    ring.roomWakeup.arm();
    if (ring.closed) throw noSuchPeer(address);
    if (ring.room >= ring.size / 2) return ring.roomWakeup.disarm();
    await ring.roomWakeup.wait();
  }
}
