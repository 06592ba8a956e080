import type { Mail } from '@ipcm/protocol-base';
import { is, ok } from '../../harness/tools/assertions.ts';
import type { Endpoint } from '../links/endpoint.ts';
import { numbersOf } from '../links/frames.ts';
import { Store } from '../links/store.ts';
import { range } from '../range.ts';
import type { Trial } from '../trial.ts';

const numbersIn = (mail: Mail[]): number[] =>
  numbersOf(
    mail.map(({ frame }) => frame),
    0,
  );

async function spawnWith(trial: Trial, capability: 'suspend' | 'durable'): Promise<Store> {
  const store = await Store.spawn(trial);
  if (!store.capabilities[capability]) trial.skip(`needs the capability ${capability}`);
  return store;
}

/** Takes until it has `count` frames, or the link gives none. */
async function take({ link }: Endpoint, count: number): Promise<Mail[]> {
  const mail: Mail[] = [];
  while (mail.length < count) {
    const more = await link.take!(count - mail.length);
    if (more.length === 0) break;
    mail.push(...more);
  }
  return mail;
}

export async function test_link_suspension(trial: Trial): Promise<void> {
  const store = await spawnWith(trial, 'suspend');
  const [writer, first] = await Promise.all([
    store.connect('writer'),
    store.connect('reader', { record: 'first', manual: true }),
  ]);
  await writer.send('reader', { sender: 0, from: 0, to: 5 });
  await first.close(Infinity);
  is(
    { ...(await writer.entryOf('reader')) },
    { address: 'reader', record: 'first', active: false },
    'Link.close: a suspended address stays, inactive, with its last record',
  );
  await writer.send('reader', { sender: 0, from: 5, to: 10 });
  await writer.close();

  const second = await store.connect('reader', { record: 'second' });
  is(
    { ...(await second.entryOf('reader')) },
    { address: 'reader', record: 'second', active: true },
    'Protocol.connect: a suspended address can be taken',
  );
  await second.catchUp();
  is(
    numbersIn(second.mail),
    range(0, 10),
    'Link.close: mail from before and during a suspension is kept',
  );
}

export async function test_link_suspension_expiry(trial: Trial): Promise<void> {
  const store = await spawnWith(trial, 'suspend');
  const [writer, brief, lasting] = await Promise.all([
    store.connect('writer'),
    store.connect('brief'),
    store.connect('lasting'),
  ]);
  await writer.send('brief', { sender: 0, from: 0, to: 3 });
  await Promise.all([brief.close(50), lasting.close(2 ** 40)]);
  await trial.until(
    'Link.close: a suspension ends after keepFor',
    async () => !(await writer.entryOf('brief')),
  );
  is(
    (await writer.entryOf('lasting'))?.active,
    false,
    'Link.close: a suspension lasts for keepFor, however long',
  );

  const heir = await store.connect('brief');
  await heir.catchUp();
  is(numbersIn(heir.mail), [], 'Link.close: the mail ends with the suspension');
}

export async function test_link_take_and_ack(trial: Trial): Promise<void> {
  const store = await spawnWith(trial, 'suspend');
  const [writer, first] = await Promise.all([
    store.connect('writer'),
    store.connect('reader', { manual: true }),
  ]);
  ok(!first.link.bookmark, 'Link.bookmark: a new address has none');
  is(
    await trial.within('Link.take: it does not wait', take(first, 1)),
    [],
    'Link.take: it gives none when none are stored',
  );

  await writer.send('reader', { sender: 0, from: 0, to: 10 });
  const mail = await take(first, 3);
  is(numbersIn(mail), [0, 1, 2], 'Link.take: it gives the oldest frames, up to the limit');
  mail.push(...(await take(first, 4)));
  is(numbersIn(mail), range(0, 7), 'Link.take: it goes on after those it has given');
  const receipts = (...numbers: number[]): unknown[] => numbers.map((n) => mail[n]?.receipt);
  const bookmark = '{"é":1}'.padEnd(16_383, '.');
  await first.link.ack!(receipts(4, 0), 'earlier');
  await first.link.ack!(receipts(2), bookmark);
  await first.close(Infinity);

  const second = await store.connect('reader', { manual: true });
  ok(
    second.link.bookmark === bookmark,
    'Link.bookmark: it is the last one of the earlier holder',
    second.link.bookmark?.slice(0, 40),
  );
  const again = await take(second, 20);
  is(
    numbersIn(again),
    [1, 3, 5, 6, 7, 8, 9],
    'Link.ack: exactly the unacknowledged frames come again, in their order',
  );
  await second.link.ack!([], 'alone');
  await second.close(Infinity);

  const third = await store.connect('reader', { manual: true });
  is(third.link.bookmark, 'alone', 'Link.ack: it stores the bookmark even with no receipts');
  await third.close();
  const fourth = await store.connect('reader', { manual: true });
  is(
    numbersIn(await take(fourth, 1)),
    [],
    'Link.close: the mail goes when the address is given up',
  );
  ok(!fourth.link.bookmark, 'Link.close: the bookmark goes when the address is given up');
}

export async function test_link_durable_mail(trial: Trial): Promise<void> {
  const store = await spawnWith(trial, 'durable');
  const [remote, writer] = await Promise.all([store.remote(), store.connect('writer')]);
  await remote.puppet.claim(['reader'], { keep: true });
  const noticed = writer.notice('reader', (entry) => !entry?.active);
  writer.link.watch?.('reader');
  await writer.send('reader', { sender: 0, from: 0, to: 6 });
  await trial.within('Link.send: every frame arrives', remote.puppet.receive(6, 2, 'two'));
  await remote.kill();
  await trial.within('Inbox.peersChanged: the death of a holder is reported', noticed);
  is(
    (await writer.entryOf('reader'))?.active,
    false,
    'Claim.keep: the address of a dead holder is suspended',
  );
  await writer.send('reader', { sender: 0, from: 6, to: 9 });
  await writer.close();

  await trial.protocol.spawn(store.place);
  const heir = await store.connect('reader', { keep: true });
  await heir.catchUp();
  is(
    numbersIn(heir.mail),
    range(2, 9),
    'Claim.keep: unacknowledged mail survives the death of its holder',
  );
  is(heir.link.bookmark, 'two', 'Link.bookmark: it survives the death of its holder');
}
