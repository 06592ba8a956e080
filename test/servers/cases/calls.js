import { once } from 'node:events';
import { Readable } from 'node:stream';
import { callback, start } from '@ipcm/runtime';
import { expect } from 'chai';
import { Mirror } from './programs/mirror.js';

/** Meta, events, callbacks, handles and uploads on one bus, across a restart and, if it can, a reload. */
export async function expectEveryKindOfCall(bus, runIn = 'thread') {
  const options = { bus, runIn, name: 'mirror', restart: 'permanent', backoff: { min: 1, max: 1 } };
  const mirror = await start(Mirror, options);
  try {
    const seen = Readable.from(await mirror.subscribe('seen')).toArray();
    // More than an upload's window, and one that takes several frames on most protocols.
    const items = [...Array(20).keys(), 'x'.repeat(1_200_000)];
    const [meta, peer] = await mirror.with({ meta: { id: 'call' } }).call.reflect(
      Readable.from(items),
      callback((item) => item.length ?? item),
    );
    expect(meta).to.eql({ id: 'call' });
    await Promise.all([once(mirror, 'restart'), peer.call.end()]);
    await peer.close();
    await mirror.with({ meta: { id: 'restarted' } }).call.note();
    if (runIn !== 'inline') await mirror.reload();
    await mirror.with({ meta: { id: 'cast' } }).cast.note();
    await mirror.with({ meta: { id: 'last' } }).call.note();
    await mirror.stop();
    expect(await seen).to.eql([...items.slice(0, -1), 1_200_000, 'restarted', 'cast', 'last']);
  } finally {
    await mirror.kill();
  }
}
