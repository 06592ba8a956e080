import { memoryStateStore } from '@ipcm/protocol-base';
import files from '@ipcm/protocol-message-files';
import { Entity, isMain, Service, spawnBus, start } from '@ipcm/runtime';
import { Probe, shout } from './probe.js';

// Two classes that a minifier cannot tell apart by name.
export const twins = (() => [
  class extends Service {
    static module = import.meta.url;
    side() {
      return 'left';
    }
  },
  class extends Service {
    static module = import.meta.url;
    side() {
      return 'right';
    }
  },
])();
export const [Left, Right] = twins;
export { files, Probe, shout };

export const stateStore = { name: 'vault', open: (place) => memoryStateStore.open(place) };

export class Tally extends Entity {
  static module = import.meta.url;
  state = { count: 0 };
  add() {
    return ++this.state.count;
  }
}

class Unexported extends Service {
  static module = import.meta.url;
}

const messageOf = (promise) => promise.catch((error) => error.message);

async function main() {
  const seen = {};
  for (const runIn of ['process', 'thread', 'inline']) {
    const probe = await start(Probe, {
      runIn,
      protocol: runIn === 'inline' ? undefined : files,
      exposeErrorDetails: true,
    });
    await probe.call.nest('process');
    seen[runIn] = [
      (await probe.call.askNested('echo', new Date(5))).getTime(),
      await probe.call.inWorker('', 'thread'),
    ];
    seen.pool = await messageOf(probe.call.inPool(''));
    await probe.stop();
  }
  const right = await start(Right);
  seen.side = await right.call.side();
  await right.stop();
  const startTally = (store) => start(Tally, { name: 'tally', runIn: 'thread', store });
  seen.count = await messageOf(
    startTally({ protocol: 'vault' }).then((tally) =>
      tally
        .get('a')
        .call.add()
        .finally(() => tally.stop()),
    ),
  );
  seen.storeByName = await messageOf(startTally('state.db'));
  seen.unexported = await messageOf(start(Unexported));
  seen.byName = await messageOf(
    start(Probe, { protocol: 'memory', runIn: 'inline' }).then((probe) => probe.stop()),
  );
  const keeper = await (await spawnBus()).cleave();
  seen.hasKeeper = process.kill(keeper, 'SIGTERM');
  console.log(JSON.stringify(seen));
}

if (isMain(import.meta.url)) main();
