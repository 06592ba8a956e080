import { expect } from 'chai';
import { eventually, range } from '../support/outcomes.js';
import cramped, { store } from './cramped.js';
import { useScene } from './scene.js';

describe('the mail of a retired replica', () => {
  const scene = useScene(cramped);
  const padding = 'x'.repeat(20_000);
  beforeEach(() => Object.assign(store, { room: Infinity, refuse: undefined, stuck: 0 }));

  async function leaveMail() {
    const feed = await scene.start('feed', { replicas: 2 });
    const [, retiring] = await feed.all.id();
    const ids = await Promise.all(range(10).map((key) => feed.with({ key }).call.id()));
    const key = ids.indexOf(retiring);
    await feed.stop();
    const sender = (await scene.attach('feed')).with({ key });
    for (const n of range(40)) await sender.cast.note(`${n}!`, padding);
    return key;
  }

  async function move(trouble) {
    await leaveMail();
    Object.assign(store, trouble);
    await scene.start('feed', { replicas: 1 });
    await scene.line('feed 39!');
  }

  async function expectAllMovedInOrder(trouble) {
    await move(trouble);
    await eventually(() => scene.lines(/!/).length >= 40);
    expect(scene.lines(/!/)).to.eql(range(40).map((n) => `feed ${n}!`));
  }

  it('moves through a store that has room for a fifth of it', async () => {
    await expectAllMovedInOrder({ room: 8 * padding.length });
    expect(scene.stage.log()).to.equal('');
  });

  it('moves once and in order, though the store refuses a part at first', async () => {
    await expectAllMovedInOrder({ refuse: '"20!"' });
    expect(scene.stage.log()).to.include('The store is full');
  });

  it('repeats only one step while the store acknowledges nothing', async () => {
    await move({ stuck: 1 });
    // Three of these casts make a step.
    const all = [...range(3), ...range(40)].map((n) => `feed ${n}!`);
    expect(scene.lines(/!/)).to.eql(all);
    expect(scene.stage.log()).to.include('The store is stuck');
  });

  it('moves before the next start, if an earlier one has left some', async () => {
    const key = await leaveMail();
    store.room = 0;
    await (await scene.start('feed', { replicas: 1 })).stop();
    store.room = Infinity;
    const feed = await scene.start('feed', { replicas: 1 });
    await feed.with({ key }).cast.note('40!');
    await eventually(() => scene.lines(/!/).length > 40);
    expect(scene.lines(/!/)).to.eql(range(41).map((n) => `feed ${n}!`));
  });
});
