// What must work on any system: each placement, nesting, a worker, a pool, a restart and a stop.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { pidIsRunning, start } from '@ipcm/runtime';
import { Probe } from './probe.js';

const value = { at: new Date(0), map: new Map([[1n, Buffer.alloc(300_000, 7)]]) };

for (const runIn of ['process', 'thread', 'inline']) {
  const probe = await start(Probe, { runIn, restart: 'transient', startTimeout: 0, timeout: 0 });
  assert.deepEqual(await probe.call.echo(value), value);
  if (runIn !== 'inline') {
    await Promise.all([
      once(probe, 'restart'),
      assert.rejects(probe.call.die(), { code: 'ERR_IPCM_PEER_GONE' }),
    ]);
  }
  const nested = await probe.call.nest('process');
  assert.equal(await probe.call.askNested('echo', 1), 1);
  await probe.call.inWorker(`${runIn} worker`, 'thread');
  await probe.call.inPool(`${runIn} pool`);
  await probe.stop();
  assert.equal(pidIsRunning(nested), 0);
  console.log(runIn, (await probe.exited).reason);
}
