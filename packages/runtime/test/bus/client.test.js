import { once } from 'node:events';
import { connect, localClients, reconnect } from '@ipcm/runtime';
import { expect } from 'chai';
import { eventually, expectCode, nextWarning, range } from '#support/outcomes';
import { useStage } from '#support/stage';

const contents = (messages) => messages.map(({ content }) => content);

for (const protocol of ['unix-socket', 'message-files']) {
  describe(`a client (${protocol})`, () => {
    const stage = useStage();
    let bus, a, b;

    beforeEach(async () => {
      bus = await stage.bus({ protocol });
      [a, b] = [await bus.connect('a'), await connect(bus.info, 'b')];
    });

    it('sends a message in either form, with its fields', async () => {
      await a.send('b', 1n, { id: 'mine' });
      expect(await b.receive())
        .to.include({ id: 'mine', from: 'a', to: 'b', broadcast: false, content: 1n })
        .and.have.property('stamp')
        .closeTo(Date.now(), 60_000);
      const built = a.buildMessage('nobody', 'old');
      await a.send(built, { to: 'b', content: 'new' });
      expect(await b.receive()).to.eql({ ...built, to: 'b', content: 'new' });
      await expectCode(a.send('b', 1, { form: 'x' }), 'BAD_OPTION', /'from'/);
      await expectCode(a.send('', 1), 'BAD_OPTION');
    });

    it('keeps broadcasts and direct messages in one order', async () => {
      const sends = range(20).map((number) =>
        number % 3 ? a.send('b', number) : a.broadcast(number),
      );
      expect((await Promise.all(sends))[0]).to.eql(['b']);
      const received = [];
      for await (const { content, broadcast } of b)
        if (received.push([content, broadcast]) === 20) break;
      expect(received).to.eql(range(20).map((number) => [number, number % 3 === 0]));
      expect([a.stats, b.stats]).to.eql([
        { sent: { b: 20 }, read: {} },
        { sent: {}, read: { a: 20 } },
      ]);
    });

    it('says what is ready, and takes a message back', async () => {
      expect([b.hasReadyMessages, b.hasPendingMessages, await b.receive(1)]).to.eql([
        false,
        false,
        undefined,
      ]);
      await a.send('b', 'again');
      await eventually(() => b.hasReadyMessages && b.hasPendingMessages);
      b.requeue(b.getMessages()[0]);
      expect([contents(b.getMessages()), b.getMessages(), b.stats.read]).to.eql([
        ['again'],
        [],
        { a: 1 },
      ]);
    });

    it('gives waiting messages to a listener, and tells of peers', async () => {
      await a.send('b', 'early');
      await eventually(() => b.hasReadyMessages);
      expect((await once(b, 'message'))[0].content).to.equal('early');
      const deltas = [];
      b.on('peerChange', (delta) => deltas.push(delta));
      await b.peers();
      await a.disconnect();
      await eventually(() => deltas.length > 0);
      expect(deltas).to.eql([{ joined: [], left: ['a'] }]);
    });

    it('knows its peers, and itself', async () => {
      expect([
        await a.peers(),
        await a.peerExists('b'),
        await a.peerActive('c'),
        await a.peerPid('b'),
      ]).to.eql([['b'], true, false, process.pid]);
      expect(a).to.include({
        id: 'a',
        pid: process.pid,
        serializer: 'default',
        disconnected: false,
        route: JSON.parse(bus.info).route,
      });
      expect([localClients(bus.info), a.pidCheck()]).to.eql([[a, b], true]);
    });

    it('is closed after disconnect, and its name is gone', async () => {
      const events = [];
      for (const name of ['beforeDisconnect', 'afterDisconnect'])
        b.on(name, () => events.push([name, b.disconnected]));
      await a.send('b', 'read');
      await b.receive();
      const waiting = b.receive();
      await Promise.all([b.disconnect(), b.disconnect()]);
      expect([events, await waiting, localClients(bus.info)]).to.eql([
        [
          ['beforeDisconnect', false],
          ['afterDisconnect', true],
        ],
        undefined,
        [a],
      ]);
      await expectCode(b.send('a', 1), 'CLOSED');
      expect(() => b.pidCheck()).to.throw(/no longer connected/);
      expect(await a.trySend('b', 1)).to.nested.include({
        ok: false,
        'error.code': 'ERR_IPCM_NO_SUCH_PEER',
      });
    });

    it('hands unread messages to a handler, or warns, and the counts show it', async () => {
      await Promise.all(range(3000).map((number) => a.send('b', number)));
      let unread;
      await b.disconnect((messages) => (unread = messages));
      expect([contents(unread), await bus.sanityCheck(), await a.readStats('b')]).to.eql([
        range(3000),
        true,
        { sent: {}, read: { a: 3000 } },
      ]);
      const c = await bus.connect('__proto__');
      await a.send('__proto__', 'ignored');
      await Promise.all([nextWarning(/1 unread message/), c.disconnect()]);
      await expectCode(bus.sanityCheck(), 'UNHANDLED', /a sent 1 to __proto__, which read 0/);
      expect(Object.keys((await a.allStats()).a.sent)).to.eql(['b', '__proto__']);
    });

    it('keeps apart names that differ only in case, accents or broken surrogates', async () => {
      const names = [
        'é',
        'e\u0301',
        'É',
        '\ud800',
        '\ud801',
        '../..',
        'a-0',
        '_0061',
        'x'.repeat(1024),
        `${'x'.repeat(1023)}y`,
      ];
      const clients = await Promise.all(names.map((name) => bus.connect(name)));
      await Promise.all(names.map((name, index) => a.send(name, index)));
      expect(contents(await Promise.all(clients.map((client) => client.receive())))).to.eql(
        range(names.length),
      );
    });
  });
}

describe('a suspended client', () => {
  const stage = useStage();

  it('keeps its name and what it had not read, to the message', async () => {
    const bus = await stage.bus({ protocol: 'memory' });
    const [a, b] = [await bus.connect('a'), await bus.connect('b')];
    await Promise.all(range(4).map((number) => a.send('b', number)));
    await b.receive();
    b.requeue(await b.receive());
    await b.suspend();
    await expectCode(bus.connect('b'), 'NAME_TAKEN', /reconnect/);
    await a.send('b', 'meanwhile');
    expect([await a.peers(), await a.peerActive('b')]).to.eql([['b'], false]);
    expect(contents((await reconnect(bus.info, 'b')).getMessages())).to.eql([2, 3, 1, 'meanwhile']);
  });
});
