// A call to an entity, which calls and casts to another, which casts to a service.
import { spawnBus, start } from '@ipcm/runtime';
import { Cart, Mailer } from './carts.js';

const bus = await spawnBus();
const [mailer, carts] = await Promise.all([
  start(Mailer, { bus, name: 'mailer' }),
  start(Cart, { bus, name: 'carts', store: 'memory' }),
]);
const sent = await mailer.subscribe('sent');
await carts
  .get('mine')
  .with({ meta: { user: 'ann' } })
  .call.checkOut();
await sent.next();
await carts.stop();
await bus.shutdown();
