// One HTTP request through two services. Its argument holds their options.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { spawnBus, start } from '@ipcm/runtime';
import { Back, Front } from './services.js';

// The HTTP instrumentation hooks `require`.
const { createServer, get } = createRequire(import.meta.url)('node:http');
const { runIn, ...where } = JSON.parse(process.argv[2]);

const bus = await spawnBus(where);
const [back, front] = await Promise.all([
  start(Back, { bus, runIn, name: 'back' }),
  start(Front, { bus, runIn, name: 'front' }),
]);
const server = createServer(async (_request, response) =>
  response.end(JSON.stringify(await front.call.order())),
);
await once(server.listen(0, '127.0.0.1'), 'listening');
const [response] = await once(
  get(`http://127.0.0.1:${server.address().port}`, { agent: false }),
  'response',
);
console.log((await response.toArray()).join(''));
server.close();
await front.stop();
await back.stop();
await bus.shutdown();
