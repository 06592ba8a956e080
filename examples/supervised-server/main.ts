// An HTTP server that goes on answering while the services behind it are killed and reloaded.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { child, supervise } from '@ipcm/runtime';
import { Cache } from './cache.ts';
import { Factorizer } from './factorizer.ts';
import { serverFor } from './http.ts';

await using app = await supervise({
  maxRestarts: 20,
  within: 10_000,
  children: {
    cache: child(Cache, { watchdog: 10_000 }),
    factorizer: child(Factorizer, { replicas: 3, watchdog: 10_000 }),
  },
});

// Declared last, so it closes first: open requests are answered before the services stop.
await using server = serverFor(app.children.factorizer);
await once(server.listen(Number(process.env.PORT ?? 3000), '127.0.0.1'), 'listening');
console.log(`Try http://127.0.0.1:${(server.address() as AddressInfo).port}/factors/360`);

await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
