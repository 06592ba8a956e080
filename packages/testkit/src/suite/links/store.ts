import { join } from 'node:path';
import type { Capabilities, Place } from '@ipcm/protocol-base';
import type { BrokenRule, Trial } from '../trial.ts';
import { Endpoint, type EndpointOptions } from './endpoint.ts';
import { numbersOf, type Series } from './frames.ts';
import { Puppet } from './puppet.ts';
import { Remote } from './remote.ts';
import { judgeFrames } from './verdict.ts';

/** One bus, reached through the contract alone. All that it makes is cleaned up after the case. */
export class Store {
  readonly place: Place;
  readonly #trial: Trial;

  constructor(trial: Trial, place: Place) {
    this.#trial = trial;
    this.place = place;
  }

  static async spawn(trial: Trial, where: { route?: string; bus?: string } = {}): Promise<Store> {
    const asked = newPlace(trial, where);
    const amended = await trial.within('Protocol.spawn: it settles', trial.protocol.spawn(asked));
    const place = { ...asked, capabilities: { ...asked.capabilities, ...amended } };
    trial.defer(() => trial.protocol.unspawn(place));
    return new Store(trial, place);
  }

  get capabilities(): Capabilities {
    return this.place.capabilities;
  }

  /** The same bus, reached by another route. */
  at(route: string): Store {
    return new Store(this.#trial, { ...this.place, route });
  }

  /** This size, or the largest that the protocol takes. */
  fit(size: number): number {
    return Math.min(size, this.capabilities.maxFrameBytes ?? Infinity);
  }

  async connect(address: string, options?: EndpointOptions): Promise<Endpoint> {
    const connecting = Endpoint.connect(this.#trial.protocol, this.place, address, options);
    const endpoint = await this.#trial.within('Protocol.connect: it settles', connecting);
    this.#trial.defer(() => endpoint.close());
    return endpoint;
  }

  /** A peer that can be killed. Skips the case if the protocol cannot reach one. */
  async remote(): Promise<Remote> {
    if (this.capabilities.scope === 'thread')
      this.#trial.skip('a peer cannot die alone in the scope of one thread');
    const remote = await Remote.start(this.#trial.protocol.module, this.place);
    this.#trial.defer(() => remote.kill());
    return remote;
  }

  /** A peer as far away as the protocol's scope allows. */
  async puppet(): Promise<Puppet> {
    const near = this.capabilities.scope === 'thread';
    const puppet = near
      ? new Puppet(this.#trial.protocol, this.place)
      : (await this.remote()).puppet;
    this.#trial.defer(() => puppet.close());
    return puppet;
  }

  /** Waits for the last frame of each series, and asserts that nothing else is amiss. */
  async expectFrames(when: string, receiver: Endpoint, ...all: Series[]): Promise<void> {
    const arrival = receiver.receive((frames) =>
      all.every(({ sender, to }) => numbersOf(frames, sender).includes(to - 1)),
    );
    const rule = `Link.send: a frame reaches inbox.frame, or take after inbox.wake (${when})`;
    const late = await this.#trial.within(rule, arrival).catch((error: BrokenRule) => error);
    await receiver.catchUp();
    judgeFrames(when, receiver.frames, ...all);
    if (late) throw late;
  }
}

export function newPlace(
  trial: Trial,
  { route, bus }: { route?: string; bus?: string } = {},
): Place {
  const { protocol, options } = trial;
  return {
    route: route ?? trial.route ?? protocol.defaultRoute ?? join(trial.directory(), 'bus'),
    bus: bus ?? trial.busName(),
    options,
    capabilities: protocol.capabilities,
  };
}
