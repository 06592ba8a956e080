import { readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { is, ok } from '../../harness/tools/assertions.ts';
import { newPlace, Store } from '../links/store.ts';
import { rejectionOf } from '../rejection.ts';
import { importProtocol } from '../runner/protocol-module.ts';
import type { Trial } from '../trial.ts';

export async function test_link_capabilities(trial: Trial): Promise<void> {
  const { protocol } = trial;
  const store = await Store.spawn(trial);
  const { scope, suspend, durable, maxFrameBytes = 256 } = store.capabilities;
  const { link } = await store.connect('only');

  ok(protocol.name, 'Protocol.name: it has one');
  ok(
    (await importProtocol(protocol.module)) === protocol,
    'Protocol.module: its default export is this protocol',
  );
  ok(
    ['thread', 'process', 'host', 'network'].includes(scope),
    'Capabilities.scope: it is one of the four',
    scope,
  );
  is(
    [typeof suspend, typeof durable],
    ['boolean', 'boolean'],
    'Capabilities: suspend and durable are stated',
  );
  ok(suspend || !durable, 'Capabilities.durable: it needs suspend');
  ok(maxFrameBytes >= 256, 'Capabilities.maxFrameBytes: it is at least 256');
  ok(link.take ? link.ack : link.catchUp, 'Link: it has catchUp, or take and ack');
  ok(link.take || !suspend, 'Capabilities.suspend: such a link has take and ack');
}

export async function test_link_spawn(trial: Trial): Promise<void> {
  const place = newPlace(trial);
  trial.defer(() => trial.protocol.unspawn(place));
  const rivals = await Promise.all([0, 1].map(() => new Store(trial, place).puppet()));
  const error = await rejectionOf(() => Promise.all(rivals.map((rival) => rival.spawn())));
  ok(!error, 'Protocol.spawn: several may create one store at once', error);

  const store = await Store.spawn(trial, place);
  const first = await store.connect('first');
  await first.link.setNote('key', 'text');
  await trial.protocol.spawn(place);
  const second = await store.connect('second');
  ok(await second.entryOf('first'), 'Protocol.spawn: opening a store keeps its addresses');
  is(
    (await second.link.notes('')).get('key'),
    'text',
    'Protocol.spawn: opening a store keeps its notes',
  );
}

export async function test_link_notes(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [writer, reader] = await Promise.all([store.connect('writer'), store.connect('reader')]);
  const notes = new Map([
    ['a_b', `'"\\%$1 é 🙂`],
    ['a-b', 'x'.repeat(store.fit(16_384))],
    ['constructor', ''],
    ['z'.repeat(200), 'long'],
  ]);
  await writer.link.setNote('a_b', 'replaced');
  await writer.link.setNote('removed', 'text');
  await Promise.all([...notes].map(([key, text]) => writer.link.setNote(key, text)));
  await reader.link.setNote('removed', undefined);
  await reader.link.setNote('never-set', undefined);

  is(
    await reader.link.notes(''),
    notes,
    'Link.setNote: it stores, replaces and removes for the whole bus',
  );
  is([...(await reader.link.notes('a_')).keys()], ['a_b'], 'Link.notes: the prefix is plain text');
  await Promise.all([writer.close(), reader.close()]);
  const later = await store.connect('later');
  is(await later.link.notes(''), notes, 'Link.setNote: a note outlasts every link');
}

export async function test_link_unspawn(trial: Trial): Promise<void> {
  const { protocol } = trial;
  const store = await Store.spawn(trial);
  const [writer, reader] = await Promise.all([store.connect('writer'), store.connect('reader')]);
  await writer.send('reader', { sender: 0, from: 0, to: 3 });
  await writer.link.setNote('key', 'text');
  await Promise.all([writer.close(), reader.close(store.capabilities.suspend ? Infinity : 0)]);

  await protocol.unspawn(store.place);
  const error = await rejectionOf(() => protocol.unspawn(store.place));
  ok(!error, 'Protocol.unspawn: a bus that is gone is no error', error);
  if (!trial.route && !protocol.defaultRoute) {
    is(
      readdirSync(dirname(store.place.route), { recursive: true }),
      [],
      'Protocol.unspawn: no file is left behind',
    );
  }

  await protocol.spawn(store.place);
  const probe = await store.connect('probe');
  is(
    (await probe.link.peers('')).map(({ address }) => address),
    ['probe'],
    'Protocol.unspawn: no address is left',
  );
  is(await probe.link.notes(''), new Map(), 'Protocol.unspawn: no note is left');
  const heir = await store.connect('reader');
  await heir.catchUp();
  is(heir.frames.length, 0, 'Protocol.unspawn: no mail is left');
}

export async function test_link_two_buses(trial: Trial): Promise<void> {
  const one = await Store.spawn(trial);
  const { route, bus } = one.place;
  // One name starts with the other, to catch a careless prefix.
  const other = await Store.spawn(trial, { route, bus: `${bus}-`.padEnd(200, '_') });
  const [here, there] = await Promise.all([
    one.connect('name', { record: 'here' }),
    other.connect('name', { record: 'there' }),
  ]);
  await there.link.setNote('key', 'there');
  is(
    (await here.link.peers('')).map(({ record }) => record),
    ['here'],
    'Place.bus: buses share no addresses',
  );
  is(await here.link.notes(''), new Map(), 'Place.bus: buses share no notes');
  const own = { sender: 0, from: 0, to: 3 };
  await there.send('name', { sender: 1, from: 0, to: 3 });
  await here.send('name', own);
  await one.expectFrames('on one of two buses', here, own);

  await here.close();
  await trial.protocol.unspawn(one.place);
  const late = await other.connect('late');
  is(
    await late.link.notes(''),
    new Map([['key', 'there']]),
    'Protocol.unspawn: it removes nothing of another bus',
  );
  await late.send('name', { sender: 1, from: 3, to: 6 });
  await other.expectFrames('after the other bus has gone', there, { sender: 1, from: 0, to: 6 });
}
