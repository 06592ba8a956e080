import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { type EntityHandle, type Handle, IpcmError, PublicError } from '@ipcm/runtime';
import type { Cart } from './cart.ts';
import { PAGE } from './page.ts';
import { PRODUCTS, type Stock } from './stock.ts';

async function follow(cart: EntityHandle<Cart>, response: ServerResponse): Promise<void> {
  const hangUp = new AbortController();
  response.once('close', () => hangUp.abort());
  // Before the first look, so that no change falls between the two.
  await using changes = await cart.subscribe('changed', { signal: hangUp.signal });
  const first = await cart.call.view();
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  response.write(`data: ${JSON.stringify(first)}\n\n`);
  for await (const state of changes) response.write(`data: ${JSON.stringify(state)}\n\n`);
  response.end();
}

export function serverFor(carts: Handle<Cart>, stock: Handle<Stock>): Server {
  async function answer(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const path = new URL(request.url!, 'http://shop').pathname;
    const [, kind, key, action = '', product = ''] = path.split('/').map(decodeURIComponent);
    if (path === '/') return void response.setHeader('content-type', 'text/html').end(PAGE);
    if (kind === 'stock' && PRODUCTS.includes(key!))
      return { available: await stock.get(key!).call.available() };
    if (kind === 'carts' && key) {
      // A client that has had no answer repeats its request with the same key, and that is safe.
      const idempotencyKey = request.headers['idempotency-key'] as string | undefined;
      const cart = carts.get(key);
      const once = cart.with({ idempotencyKey }).call;
      const route = `${request.method} ${action}`;
      if (route === 'GET ') return cart.call.view();
      if (route === 'GET live') return follow(cart, response);
      if (route === 'POST checkout') return { order: await once.checkout() };
      if (route === 'POST items' && PRODUCTS.includes(product))
        return once.add(product).then(() => ({}));
    }
    response.statusCode = 404;
    return { error: 'There is no such page.' };
  }

  return createServer(async (request, response) => {
    const body = await answer(request, response).catch((error) => {
      // A page whose stream has ended connects again by itself.
      if (response.headersSent) return void response.end();
      const isBadInput = error instanceof IpcmError && error.code === 'ERR_IPCM_BAD_OPTION';
      const isClients = error instanceof PublicError || error instanceof URIError || isBadInput;
      response.statusCode = isClients ? 400 : 503;
      return { error: isClients ? error.message : 'Try again.' };
    });
    if (body)
      response.setHeader('content-type', 'application/json').end(`${JSON.stringify(body)}\n`);
  });
}
