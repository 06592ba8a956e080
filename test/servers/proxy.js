import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A relay in front of a server, to play the network between it and a client. */
export async function startProxy(url, host = '127.0.0.1') {
  const target = new URL(url);
  const sockets = new Set();
  let silent = false;
  const adopt = (socket) => {
    sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  };
  const relay = createServer({ noDelay: true }, (near) => {
    adopt(near);
    if (silent) return near.resume();
    const far = adopt(connect({ port: target.port, host: target.hostname, noDelay: true }));
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, host), 'listening');
  const relayed = Object.assign(new URL(url), { hostname: host, port: relay.address().port });
  const cut = () => sockets.forEach((socket) => socket.destroy());
  return {
    url: relayed.href,
    /** Closes every connection. New ones work. */
    cut,
    /** Swallows everything and closes nothing, as when a host vanishes. */
    fallSilent() {
      silent = true;
      for (const socket of sockets) socket.unpipe().resume();
    },
    /** New connections work again. The old ones stay dead. */
    recover() {
      silent = false;
    },
    async close() {
      cut();
      if (relay.listening) await once(relay.close(), 'close');
    },
  };
}
