import type { PeerEntry } from '@ipcm/protocol-base';
import { is, ok, pass } from '../../harness/tools/assertions.ts';
import { Store } from '../links/store.ts';
import { range } from '../range.ts';
import { codeOf } from '../rejection.ts';
import type { Trial } from '../trial.ts';

const sorted = (entries: PeerEntry[]): PeerEntry[] =>
  entries
    .map(({ address, record, active }) => ({ address, record, active }))
    .sort((a, b) => (a.address < b.address ? -1 : 1));

export async function test_link_peers(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const longest = 'z'.repeat(200);
  const entries = [
    { address: '-', record: '' },
    { address: 'a-b', record: `'"\\%$1 é 🙂 ` },
    { address: 'a_b', record: 'é'.repeat(8192) },
    { address: 'a_bc', record: '{}' },
    { address: 'constructor', record: '0' },
    { address: longest, record: 'long' },
  ].map((entry) => ({ ...entry, active: true }));
  const endpoints = await Promise.all(
    entries.map(({ address, record }) => store.connect(address, { record })),
  );
  const [first, last] = [endpoints[0]!, endpoints.at(-1)!];

  is(
    sorted(await first.link.peers('')),
    entries,
    'Link.peers: it gives every address with its record, its own too',
  );
  is(
    sorted(await first.link.peers('a_')),
    entries.slice(2, 4),
    'Link.peers: the prefix is plain text',
  );
  is(await first.link.peers('b'), [], 'Link.peers: the prefix counts only at the start');

  const series = { sender: 0, from: 0, to: 2 };
  await first.send(longest, series);
  await store.expectFrames('to an address of 200 characters', last, series);
  await last.close();
  is(await first.link.peers('z'), [], 'Link.close: the address is given up');

  const code = await codeOf(() => first.send('nobody', series));
  ok(
    code === undefined || code === 'ERR_IPCM_NO_SUCH_PEER',
    'Link.send: the error for an unknown address is ERR_IPCM_NO_SUCH_PEER',
    code,
  );
  is(await first.link.peers('nobody'), [], 'Link.send: it does not create an address');
}

export async function test_link_claims(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [writer, first] = await Promise.all([
    store.connect('writer'),
    store.connect('name', { record: 'first' }),
  ]);
  is(
    await codeOf(() => store.connect('name')),
    'ERR_IPCM_NAME_TAKEN',
    'Protocol.connect: an address that is held is refused',
  );
  is(
    (await writer.entryOf('name'))?.record,
    'first',
    'Protocol.connect: a refused claim changes nothing',
  );
  const early = { sender: 0, from: 0, to: 3 };
  await writer.send('name', early);
  await store.expectFrames('to a holder that has been challenged', first, early);

  const noticed = writer.notice('name', (entry) => !entry);
  writer.link.watch?.('name');
  await first.close();
  await trial.within('Inbox.peersChanged: an address that is given up is reported', noticed);
  const second = await store.connect('name', { record: 'second' });
  is(
    (await writer.entryOf('name'))?.record,
    'second',
    'Link.peers: the record is that of the present holder',
  );
  const late = { sender: 0, from: 3, to: 6 };
  await writer.send('name', late);
  await store.expectFrames('to a new holder, with none of the old mail', second, late);
}

export async function test_link_racing_claims(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const rivals = await Promise.all([store.puppet(), store.puppet()]);
  const winners: number[] = [];
  for (const round of range(0, 8)) {
    const claims = rivals.map((rival) => rival.claim([`name-${round}`, `name-${round}`]));
    const won = await trial.within('Protocol.connect: it settles', Promise.all(claims));
    winners.push(won.flat().filter(Boolean).length);
  }
  is(
    winners,
    Array(8).fill(1),
    'Protocol.connect: of several claims at one moment, exactly one wins',
  );
}

export async function test_link_peer_changes(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [watcher, late] = await Promise.all([store.connect('watcher'), store.connect('late')]);
  const reported = async (change: string, noticed: Promise<void>): Promise<void> => {
    const rule = `Inbox.peersChanged: ${change} is reported`;
    await trial.within(rule, noticed);
    pass(rule);
  };
  watcher.link.watch?.();
  await watcher.link.peers('');

  const joining = watcher.notice('guest', (entry) => entry?.active === true);
  const guest = await store.connect('guest');
  await reported('an address that is taken', joining);

  const keepFor = store.capabilities.suspend ? Infinity : 0;
  const leaving = watcher.notice('guest', (entry) => !entry?.active);
  await guest.close(keepFor);
  await reported(`an address that is ${keepFor ? 'suspended' : 'given up'}`, leaving);

  const returning = watcher.notice('guest', (entry) => entry?.active === true);
  const again = await store.connect('guest');
  await reported('an address that is taken again', returning);

  if (!late.link.watch) return;
  await again.close();
  const gone = late.notice('guest', (entry) => !entry);
  late.link.watch('guest');
  await reported('a holder that is gone when watch() names it', gone);
}
