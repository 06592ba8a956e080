const { isMain, Service, start } = require('@ipcm/runtime');
const { isMainThread } = require('node:worker_threads');

class Squarer extends Service {
  static module = __filename;

  async square(n) {
    const pool = this.ctx.pool(require.resolve('./tasks.js'), { maxThreads: 1 });
    return { square: await pool.call.square(n), isMainThread };
  }
}

module.exports = { Squarer };

async function main() {
  for (const runIn of ['process', 'thread']) {
    const squarer = await start(Squarer, { runIn });
    console.log(JSON.stringify(await squarer.call.square(7)));
    await squarer.stop();
  }
}

if (isMain(__filename)) main();
