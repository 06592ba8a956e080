// A shop whose carts and stock are entities. Kill it at any moment, and nothing is sold twice or lost.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { child, supervise } from '@ipcm/runtime';
import { Cart } from './cart.ts';
import { serverFor } from './http.ts';
import { Stock } from './stock.ts';

const { PORT = 3000, STORE: store = 'shop.db', CART_EXPIRES_MS = 30 * 60_000 } = process.env;

await using app = await supervise({
  children: {
    stock: child(Stock, { store }),
    carts: child(Cart, { store, args: [Number(CART_EXPIRES_MS)], replicas: 2 }),
  },
});

const server = serverFor(app.children.carts, app.children.stock);
await once(server.listen(Number(PORT), '127.0.0.1'), 'listening');
console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port}/`);

await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
server.close().closeAllConnections();
