import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

export const unique = () => randomBytes(8).toString('hex');
export const textsOf = (mail) => mail.map(({ frame }) => Buffer.from(frame).toString());

export function rejectionOf(promise) {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection.')),
    (error) => error,
  );
}

/** Waits for something that announces itself by no event. */
export async function until(condition) {
  while (!(await condition())) await sleep(10, undefined, { ref: false });
}

/** Gives a way to have things undone after each test, last first. */
export function useCleanup() {
  const steps = [];
  afterEach(async () => {
    while (steps.length > 0) await steps.pop()();
  });
  return (step) => void steps.push(step);
}

export function placeOf(protocol, route, options = {}, bus = `test-${unique()}`) {
  return { route, bus, options, capabilities: protocol.capabilities };
}

/** Spawns a bus, and gives ways to join it from this process and from another. */
export async function spawnTestBus(protocol, unspawned, later) {
  const amended = await protocol.spawn(unspawned);
  const place = { ...unspawned, capabilities: { ...protocol.capabilities, ...amended } };
  later(() => protocol.unspawn(place));
  const amend = ({ route = place.route, options }) => ({
    ...place,
    route,
    options: { ...place.options, ...options },
  });
  return {
    place,
    destroy: () => protocol.unspawn(place),
    async join(address, { keep = false, ...changes } = {}) {
      const peer = await Peer.join(protocol, amend(changes), address, keep);
      later(() => peer.link.close(0));
      return peer;
    },
    async joinFromChild(address, { keep = false, ...changes } = {}) {
      const job = { module: protocol.module, place: amend(changes), address, keep };
      const child = fork(new URL('holder.js', import.meta.url), [JSON.stringify(job)]);
      const exited = once(child, 'exit');
      const kill = () => (child.kill('SIGKILL'), exited);
      later(kill);
      await once(child, 'message');
      return Object.assign(child, { end: kill });
    },
  };
}

/** A link, with all that its inbox has been told. */
export class Peer {
  link;
  texts = [];
  warnings = [];
  lost;
  #events = new EventEmitter();
  #news = { mail: 0, peers: 0 };

  static async join(protocol, place, address, keep) {
    const peer = new Peer();
    const claim = { address, holder: unique(), record: `record of ${address}`, keep };
    peer.link = await protocol.connect(place, claim, {
      frame: (frame) => (peer.texts.push(...textsOf([{ frame }])), peer.#note('mail')),
      wake() {
        if (!place.capabilities.suspend) peer.warnings.push(new Error('Woken, with no take.'));
        peer.#note('mail');
      },
      peersChanged: () => peer.#note('peers'),
      warn: (error) => (peer.warnings.push(error), peer.#events.emit('warning')),
      lost: (error) => ((peer.lost = error), peer.#events.emit('lost')),
    });
    return peer;
  }

  send(address, text) {
    return this.link.send(address, Buffer.from(text));
  }

  /** Reads and acknowledges until this text has come. It reads only when it is woken. */
  async receive(text) {
    await this.#onEach('mail', async () => {
      for (let mail; (mail = await this.link.take?.(50))?.length > 0;) {
        this.texts.push(...textsOf(mail));
        await this.link.ack(
          mail.map(({ receipt }) => receipt),
          '',
        );
      }
      return this.texts.includes(text);
    });
  }

  async activePeers() {
    const entries = await this.link.peers('');
    return entries.flatMap(({ address, active }) => (active ? address : [])).sort();
  }

  /** Waits to be told that an address is no longer held. */
  noticeEndOf(address) {
    this.link.watch(address);
    return this.#onEach('peers', async () => !(await this.activePeers()).includes(address));
  }

  async warning(pattern) {
    const find = () => this.warnings.find(({ message }) => pattern.test(message));
    while (!find()) await once(this.#events, 'warning');
    return find();
  }

  async loss() {
    if (!this.lost) await once(this.#events, 'lost');
    return this.lost;
  }

  #note(kind) {
    this.#news[kind]++;
    this.#events.emit(kind);
  }

  async #onEach(kind, isDone) {
    for (;;) {
      const seen = this.#news[kind];
      if (await isDone()) return;
      if (this.#news[kind] === seen) await once(this.#events, kind);
    }
  }
}
