import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A relay that can hold back the rest of a request, or delay or lose the replies. */
export async function startTap(url, later) {
  const sockets = new Set();
  const tap = {
    /** How many bytes the clients have sent. */
    sent: 0,
    /** Those beyond this count never arrive. */
    passUpTo: Infinity,
    losesReplies: false,
    replyDelayMs: 0,
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: new URL(url).port, noDelay: true });
    near.on('data', (bytes) => {
      far.write(bytes.subarray(0, Math.max(0, tap.passUpTo - tap.sent)));
      tap.sent += bytes.length;
    });
    far.on('data', (bytes) => {
      if (tap.losesReplies) return;
      if (tap.replyDelayMs) setTimeout(() => near.write(bytes), tap.replyDelayMs);
      else near.write(bytes);
    });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => (near.destroy(), far.destroy()));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  later(() => (tap.cut(), once(server.close(), 'close')));
  return Object.assign(tap, {
    url: Object.assign(new URL(url), { port: server.address().port }).href,
  });
}
