// A dead letter, a queue, an error and a restart, and then an end by a signal.
import { once } from 'node:events';
import { attach, spawnBus, start } from '@ipcm/runtime';
import { Back } from './services.js';

const bus = await spawnBus({ protocol: 'message-files', route: 'bus' });
const back = await start(Back, { bus, name: 'back', restart: 'permanent' });
await Promise.all([once(back, 'restart'), back.call.crash().catch(() => {})]);
await Promise.allSettled([
  back.call.hold(3),
  back.call.audit(),
  back.call.fail(),
  back.call.nothing(),
]);
await back.stop();
await (await attach(bus, 'back')).cast.unknown();
await (await start(Back, { bus, name: 'back' })).call.audit();
process.kill(process.pid, 'SIGTERM');
