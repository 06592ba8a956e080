import { randomBytes } from 'node:crypto';
import { hasCode } from '@ipcm/protocol-base';
import { is, ok, pass } from '../../harness/tools/assertions.ts';
import { Endpoint } from '../links/endpoint.ts';
import { numbersOf } from '../links/frames.ts';
import { judgeSecrecy, spawnBehindRelay, startRelay } from '../links/network.ts';
import type { Relay } from '../links/relay.ts';
import { newPlace, Store } from '../links/store.ts';
import { rejectionOf } from '../rejection.ts';
import type { Trial } from '../trial.ts';

const CUTS = 5;
const FRAMES_BETWEEN_CUTS = 20;
const UNREACHABLE = 'ERR_IPCM_UNREACHABLE';
const RECONNECTS = 'Link: it reconnects by itself after a broken connection';
const LEASE_ENDS = 'Inbox.peersChanged: a holder that falls silent is reported when its lease ends';

const single = (number: number) => ({ sender: 0, from: number, to: number + 1 });

async function connectFar(
  trial: Trial,
  far: Store,
  relay: Relay,
  address: string,
  hasRevived = true,
): Promise<Endpoint> {
  const endpoint = await far.connect(address, {
    keep: far.capabilities.durable,
    inTrouble: true,
    hasRevived,
  });
  if (relay.connections === 0) trial.skip('the protocol does not connect to its route over TCP');
  return endpoint;
}

/** Sends until a frame arrives, since a volatile protocol may lose some while it reconnects. */
async function expectToReach(
  trial: Trial,
  rule: string,
  sender: Endpoint,
  receiver: Endpoint,
  address: string,
): Promise<void> {
  const before = receiver.frames.length;
  let number = 0;
  await trial.until(rule, async () => {
    await rejectionOf(() => sender.send(address, single(number++)));
    return receiver.frames.length > before;
  });
}

function silence(
  trial: Trial,
  relay: Relay,
  watcher: Endpoint,
  addresses: string[],
): Promise<unknown> {
  const ends = addresses.map((address) => watcher.notice(address, (entry) => !entry?.active));
  for (const address of addresses) watcher.link.watch?.(address);
  relay.fallSilent();
  return trial.within(LEASE_ENDS, Promise.all(ends));
}

export async function test_network_reconnect(trial: Trial): Promise<void> {
  const { relay, far } = await spawnBehindRelay(trial);
  const sender = await connectFar(trial, far, relay, 'sender');
  const reader = await connectFar(trial, far, relay, 'reader');
  const resolved: number[] = [];
  const refusals: unknown[] = [];
  let next = 0;

  async function flow(): Promise<void> {
    const enough = reader.frames.length + FRAMES_BETWEEN_CUTS;
    await trial.until(RECONNECTS, async () => {
      for (let count = 0; count < FRAMES_BETWEEN_CUTS; count++) {
        const number = next++;
        const error = await rejectionOf(() => sender.send('reader', single(number)));
        if (error) refusals.push(error);
        else resolved.push(number);
      }
      return reader.frames.length >= enough;
    });
  }

  await flow();
  for (let cuts = 0; cuts < CUTS; cuts++) {
    // With a send on its way.
    setImmediate(() => relay.cut());
    await flow();
  }
  await flow();
  await trial.within(
    RECONNECTS,
    reader.receive((frames) => numbersOf(frames, 0).includes(resolved.at(-1)!)),
  );

  // A frame may be repeated after a lost connection.
  const arrived = new Set(numbersOf(reader.frames, 0));
  const overtaken = [...arrived].filter((number, index, all) => number < (all[index - 1] ?? 0));
  is(overtaken, [], 'Link.send: frames arrive in the order sent, across broken connections');
  if (far.capabilities.durable) {
    const missing = resolved.filter((number) => !arrived.has(number));
    is(missing, [], 'Link.send: a broken connection loses no frame whose send had resolved');
  }
  ok(
    refusals.every((error) => hasCode(error, UNREACHABLE, 'ERR_IPCM_NO_SUCH_PEER')),
    `Link.send: it waits for the server, or throws ${UNREACHABLE}`,
  );
  const active = (await sender.link.peers('')).filter((entry) => entry.active);
  is(
    active.map(({ address }) => address).sort(),
    ['reader', 'sender'],
    'Link.peers: a holder keeps its address across broken connections',
  );
  judgeSecrecy([...refusals, ...sender.warnings, ...reader.warnings], relay.url);
}

export async function test_network_lease(trial: Trial): Promise<void> {
  const { relay, near, far } = await spawnBehindRelay(trial);
  const stale = await connectFar(trial, far, relay, 'worker');
  const sender = await near.connect('sender');
  const loss = stale.expectLoss();
  await silence(trial, relay, sender, ['worker']);
  pass(LEASE_ENDS);
  const heir = await near.connect('worker');

  relay.recover();
  relay.cut();
  const rule = 'Inbox.lost: a holder whose address has passed to another is told so';
  const error = await trial.within(rule, loss);
  pass(rule);
  await stale.close();
  const series = { sender: 1, from: 0, to: 5 };
  await sender.send('worker', series);
  await near.expectFrames('to the heir of a holder that came back too late', heir, series);
  is(stale.frames.length, 0, 'Link: a holder whose address has passed on receives nothing more');
  judgeSecrecy([error, ...stale.warnings], relay.url);
}

export async function test_network_revival(trial: Trial): Promise<void> {
  const { relay, near, far } = await spawnBehindRelay(trial);
  const peers = {
    current: await connectFar(trial, far, relay, 'current'),
    earlier: await connectFar(trial, far, relay, 'earlier', false),
  };
  const watcher = await near.connect('watcher', { inTrouble: true });
  await silence(trial, relay, watcher, Object.keys(peers));
  relay.recover();

  const back =
    'Link: it replaces a silent connection, and takes up an address that nobody has taken';
  for (const [address, peer] of Object.entries(peers)) {
    await trial.until(back, async () => (await watcher.entryOf(address))?.active);
    await expectToReach(trial, 'Link: it receives again after a silence', watcher, peer, address);
    await expectToReach(trial, 'Link: it sends again after a silence', peer, watcher, 'watcher');
    judgeSecrecy(peer.warnings, relay.url);
  }
  await trial.until(
    'Inbox.revived: a link that was given up for dead says that it is back',
    () => peers.current.revivals > 0,
  );
  await trial.until(
    'Inbox.warn: to an inbox without revived, ERR_IPCM_PEER_GONE says so',
    () => peers.earlier.revivals > 0,
  );
}

export async function test_network_unreachable(trial: Trial): Promise<void> {
  const [down, silent] = [await startRelay(trial), await startRelay(trial)];
  const { place } = await Store.spawn(trial);
  await down.close();
  silent.fallSilent();

  async function expectRefusal(relay: Relay, when: string): Promise<void> {
    const url = new URL(relay.url);
    // It never reaches the server.
    const route = Object.assign(url, {
      username: url.username || 'user',
      password: randomBytes(12).toString('hex'),
    }).href;
    const attempts = [
      () => trial.protocol.spawn(newPlace(trial, { route })),
      () => Endpoint.connect(trial.protocol, { ...place, route }, 'nobody'),
    ];
    const rule = `Protocol.spawn, Protocol.connect: they throw ${UNREACHABLE} when the server ${when}`;
    const errors = await trial.within(rule, Promise.all(attempts.map(rejectionOf)));
    is(
      errors.map((error) => error?.code),
      [UNREACHABLE, UNREACHABLE],
      rule,
    );
    judgeSecrecy(errors, route);
  }
  await Promise.all([expectRefusal(down, 'is down'), expectRefusal(silent, 'says nothing')]);
}

export async function test_network_close(trial: Trial): Promise<void> {
  const { relay: down, far } = await spawnBehindRelay(trial);
  const silent = await startRelay(trial);
  const peers = [
    await connectFar(trial, far, down, 'a'),
    await connectFar(trial, far.at(silent.url), silent, 'b'),
  ];
  await down.close();
  silent.fallSilent();

  async function closeWithWorkOpen(peer: Endpoint): Promise<void> {
    const sending = rejectionOf(() => peer.send('a', single(0)));
    const rule = 'Link.close: it ends while the server is out of reach, and so does an open send';
    const [refusal, failure] = await trial.within(
      rule,
      Promise.all([sending, rejectionOf(() => peer.close())]),
    );
    pass(rule);
    if (far.capabilities.durable)
      ok(refusal, 'Link.send: it does not resolve before the frame is stored');
    judgeSecrecy([refusal, failure, ...peer.warnings], down.url);
  }
  await Promise.all(peers.map(closeWithWorkOpen));
}
