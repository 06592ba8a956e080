import { once } from 'node:events';
import { inspect } from 'node:util';
import memory from '@ipcm/protocol-memory';
import { spawnBus } from '@ipcm/runtime';
import { expect } from 'chai';
import { rejectionOf } from '#support/outcomes';

describe("a password in a protocol's error", () => {
  const route = 'test://me:hunter%2F2@server';
  const leak = (text = route) =>
    Object.assign(new Error(`No way to ${text}`, { cause: new Error('hunter/2 was refused') }), {
      code: 'EDRIVER',
      settings: { password: 'hunter/2' },
    });
  const failing = (error) => ({ ...memory, spawn: () => Promise.reject(error) });

  function expectRedacted(error) {
    expect(inspect(error, { depth: null, showHidden: true })).not.to.include('hunter');
    expect(error.message).to.include('No way to test://me:***@server');
  }

  it('is taken out of its message, stack, fields and cause, and the code stays', async () => {
    const error = await rejectionOf(spawnBus({ protocol: failing(leak()), route }));
    expectRedacted(error);
    expect(error.code).to.equal('EDRIVER');
    expect(error.cause.message).to.equal('*** was refused');
  });

  it('is found as a token, in a query, in the second URL of a list, and in the options', async () => {
    const places = [
      { route: 'test://hunter2@server' },
      { route: 'test://server?password=hunter2' },
      { route: 'test://me:other@a,test://me:hunter2@b' },
      { route: 'test://server', options: { password: 'hunter2' } },
    ];
    for (const place of places) {
      const error = await rejectionOf(
        spawnBus({ protocol: failing(new Error('not hunter2')), ...place }),
      );
      expect(error.message).to.equal('not ***');
    }
  });

  it('leaves an error without one as it is', async () => {
    const thrown = new RangeError('innocent');
    expect(await rejectionOf(spawnBus({ protocol: failing(thrown), route }))).to.equal(thrown);
  });

  it('is taken out of what a link throws and warns of, and of unspawn', async () => {
    let warn;
    const protocol = {
      ...memory,
      async connect(place, claim, inbox) {
        if (claim.record.includes('refused')) throw leak();
        ({ warn } = inbox);
        return Object.assign(await memory.connect(place, claim, inbox), {
          send() {
            throw leak();
          },
        });
      },
      unspawn: (place) => memory.unspawn(place).then(() => Promise.reject(leak())),
    };
    const bus = await spawnBus({ protocol, route });
    expectRedacted(await rejectionOf(bus.connect('refused')));
    const client = await bus.connect('client');
    expectRedacted(await rejectionOf(client.send('client', 'hello')));
    const warning = once(process, 'warning');
    warn(leak());
    expectRedacted((await warning)[0]);
    await client.disconnect();
    expectRedacted(await rejectionOf(bus.shutdown({ destroy: true })));
  });
});
