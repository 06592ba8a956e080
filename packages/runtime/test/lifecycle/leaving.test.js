import { readdirSync } from 'node:fs';
import { expect } from 'chai';
import { expectCode, range } from '../support/outcomes.js';
import { onEachProtocol, useScene } from './scene.js';

onEachProtocol('a peer that leaves', (scene) => {
  const allIsFreed = () =>
    scene.line('feed stream closed').then(() => scene.line('feed poll dropped'));

  it('frees the streams and deferred replies of a handle that is closed', async () => {
    await scene.start('feed');
    const handle = await scene.attach('feed');
    const polled = expectCode(handle.call.longPoll(), 'CLOSED');
    await handle.stream.count().next();
    await Promise.all([handle.close(), polled, allIsFreed()]);
  });

  for (const how of ['stop', 'kill', 'reload']) {
    it(`frees those of a service, at its ${how}`, async () => {
      await scene.start('feed');
      const reader = await scene.start('reader', { runIn: how === 'stop' ? 'inline' : 'thread' });
      await reader.call.subscribe('feed');
      await Promise.all([reader[how](), allIsFreed()]);
    });
  }

  it('frees a reply that is deferred only after it has left', async () => {
    const feed = await scene.start('feed');
    const handle = await scene.attach('feed');
    const busy = feed.call.job('A', ['wait', 'gate']);
    await scene.line('feed began A #1');
    const polled = expectCode(handle.call.longPoll(), 'CLOSED');
    await Promise.all([handle.close(), polled]);
    scene.open('gate');
    await Promise.all([busy, scene.line('feed poll dropped')]);
  });

  it('hands over a message that comes while it disconnects', async () => {
    const [alice, bob] = [await scene.bus.connect('alice'), await scene.bus.connect('bob')];
    await alice.send('bob', 1);
    const unread = [];
    await bob.disconnect(async (messages) => {
      unread.push(...messages.map(({ content }) => content));
      if (unread.length === 1) await alice.send('bob', 2);
    });
    expect(unread).to.eql([1, 2]);
  });
});

describe('a peer that has left', () => {
  const scene = useScene('sqlite');

  it('has its deferred reply freed, though its call was still in the store', async () => {
    const feed = await scene.start('feed');
    const reader = await scene.start('reader', { runIn: 'thread' });
    await reader.call.ask('feed', 'id');
    await feed.cast.job('A', ['wait', 'gate']);
    // More than a service reads ahead.
    await Promise.all(range(1500).map(() => feed.cast.id()));
    await reader.call.leaveOpen('feed', 'longPoll');
    await reader.call.id();
    await reader.kill();
    await feed.inspect();
    scene.open('gate');
    await scene.line('feed poll dropped');
  });

  it('leaves no record of its own for each time that it came', async () => {
    const route = scene.stage.path('bus');
    const bus = await scene.stage.bus({ route });
    await scene.start('sink', { bus });
    async function filesAfterVisits() {
      for (const visit of range(10)) {
        const client = await bus.connect('cron');
        await client.send('sink', visit);
        await client.disconnect();
      }
      return readdirSync(route, { recursive: true }).length;
    }
    expect(await filesAfterVisits()).to.be.closeTo(await filesAfterVisits(), 2);
  });
});
