import { isMain, Service, start } from '@ipcm/runtime';
import { isMainThread } from 'node:worker_threads';

export class Squarer extends Service {
  static module = import.meta.url;

  async square(n) {
    const pool = this.ctx.pool(new URL('./tasks.js', import.meta.url), { maxThreads: 1 });
    return { square: await pool.call.square(n), isMainThread };
  }
}

if (isMain(import.meta.url)) {
  for (const runIn of ['process', 'thread']) {
    const squarer = await start(Squarer, { runIn });
    console.log(JSON.stringify(await squarer.call.square(7)));
    await squarer.stop();
  }
}
