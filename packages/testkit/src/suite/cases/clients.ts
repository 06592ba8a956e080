import { is, ok } from '../../harness/tools/assertions.ts';
import { range } from '../range.ts';
import { codeOf, rejectionOf } from '../rejection.ts';
import { Stage } from '../stage.ts';
import type { Trial } from '../trial.ts';

export async function test_generic(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b, c] = await stage.connect('a', 'b', 'c');
  const direct = range(0, 20).map((number) => ({ number, text: 'é🙂', bytes: Buffer.of(number) }));
  for (const content of direct) await a.send('b', content);
  await a.broadcast('to all');
  await c.send('a', 'last');

  const atB = await stage.receive(b, 21);
  is(
    atB.map(({ content }) => content),
    [...direct, 'to all'],
    'Messages arrive whole, and in the order sent',
  );
  is(
    atB.map(({ from, broadcast }) => [from, broadcast]),
    [...direct.map(() => ['a', false]), ['a', true]],
    'A message names its sender, and whether it was broadcast',
  );
  is(await stage.contents(c, 1), ['to all'], 'A broadcast reaches every other client');
  is(await stage.contents(a, 1), ['last'], 'A broadcast does not reach its sender');
  is(a.stats, { sent: { b: 21, c: 1 }, read: { c: 1 } }, 'A client counts what it sent and read');

  await Promise.all([a, b, c].map((client) => client.disconnect()));
  is(await rejectionOf(() => stage.bus.sanityCheck()), undefined, 'The stored counts agree');
  const [auditor] = await stage.connect('auditor');
  is(
    (await auditor.allStats()).b,
    { sent: {}, read: { a: 21 } },
    'Link.setNote: the counts outlast their clients',
  );
}

export async function test_peer_active(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b] = await stage.connect('a', 'b');
  is([await a.peers(), await b.peers()], [['b'], ['a']], 'Link.peers: two clients see each other');
  is([await a.peerActive('b'), await b.peerActive('a')], [true, true], 'Both are active');
  is(await a.peerPid('b'), process.pid, 'Link.peers: the record comes back');
  is(
    [await a.peerExists('nobody'), await a.peerActive('nobody')],
    [false, false],
    'An unknown name is not active',
  );
  await b.disconnect();
  is(await a.peerActive('b'), false, 'Link.close: a client that has left is not active');
}

export async function test_try_message(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b] = await stage.connect('a', 'b');
  ok((await a.trySend('b', 'hello')).ok, 'trySend to a live peer succeeds');
  is(await stage.contents(b, 1), ['hello'], 'Its message arrives');
  const missed = await a.trySend('nobody', 'hello');
  is(
    [missed.ok, (missed.error as { code?: string } | undefined)?.code],
    [false, 'ERR_IPCM_NO_SUCH_PEER'],
    'trySend to a missing peer gives the error',
  );
}

export async function test_disconnect_with_handler(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b] = await stage.connect('a', 'b');
  const warnings: string[] = [];
  process.on('warning', ({ name, message }) => name === 'IpcmWarning' && warnings.push(message));
  for (const number of range(0, 3)) await a.send('b', number);
  await a.disconnect();
  await trial.until('The sender has left', async () => !(await b.peerExists('a')));

  const unread: unknown[] = [];
  await b.disconnect((messages) => unread.push(...messages.map(({ content }) => content)));
  is(unread, [0, 1, 2], 'Unread messages go to the handler');
  await new Promise(setImmediate);
  is(warnings, [], 'There is no warning');
}

export async function test_suspend_and_reconnect(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b] = await stage.connect('a', 'b');
  await a.send('b', 'before');
  if (!stage.bus.capabilities.suspend) {
    is(
      await codeOf(() => b.suspend()),
      'ERR_IPCM_UNSUPPORTED',
      'Capabilities.suspend: without it, suspend is refused',
    );
    is(await stage.contents(b, 1), ['before'], 'The client goes on');
    return;
  }
  await b.suspend();
  is(
    [await a.peerExists('b'), await a.peerActive('b')],
    [true, false],
    'Link.close: a suspended name stays, inactive',
  );
  await a.send('b', 'during');
  const again = await stage.ipcm.reconnect(stage.bus, 'b');
  await a.send('b', 'after');
  is(
    await stage.contents(again, 3),
    ['before', 'during', 'after'],
    'Link.close: mail from before and during a suspension is kept',
  );
}

export async function test_suspension_expires(trial: Trial): Promise<void> {
  const stage = (await Stage.open(trial)).needs('suspend');
  const [a, b] = await stage.connect('a', 'b');
  await a.send('b', 'old');
  await b.suspend({ expiresIn: 50 });
  await trial.until(
    'Link.close: a suspension ends after keepFor',
    async () => !(await a.peerExists('b')),
  );
  const [heir] = await stage.connect('b');
  await a.send('b', 'new');
  is(await stage.contents(heir, 1), ['new'], 'The name is free again, without the old mail');
}

export async function test_requeue(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b] = await stage.connect('a', 'b');
  await a.send('b', 'again');
  const first = await stage.receive(b, 1);
  b.requeue(first[0]!);
  is(b.getMessages(), first, 'A message that is put back is read again');
  is(b.getMessages(), [], 'It is read only once more');
}

export async function test_name_claimed_twice(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const codes = await Promise.all(range(0, 3).map(() => codeOf(() => stage.connect('name'))));
  const taken = 'ERR_IPCM_NAME_TAKEN';
  is(
    codes.sort(),
    [taken, taken, undefined],
    'Protocol.connect: of several claims at one moment, exactly one wins',
  );
  await stage.ipcm.localClients(stage.bus.info)[0]!.disconnect();
  is(await codeOf(() => stage.connect('name')), undefined, 'Link.close: the name is free again');
}

export async function test_awkward_names(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const names = [
    'name',
    'Name',
    'n\u00e4me',
    'na\u0308me',
    '../a/b',
    '*.>',
    `'; --"%`,
    ' \n\0# TODO',
    '__proto__',
  ];
  names.push('x'.repeat(1024), `${'x'.repeat(1023)}y`, '🙂'.repeat(256));
  const [sender, ...clients] = await stage.connect('sender', ...names);
  is((await sender.peers()).sort(), names.toSorted(), 'Every name is listed as it was given');
  await Promise.all(names.map((name) => sender.send(name, name)));
  const received = await Promise.all(clients.map((client) => stage.contents(client, 1)));
  is(received.flat(), names, 'Each name gets its own mail');
}
