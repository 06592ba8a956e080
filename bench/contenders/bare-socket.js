// The transport of ipcm with nothing on it: no checks, timeouts, mailbox or backpressure. It shows how much
// of a ratio is for the framework to win at all.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { batchedSocket } from './batched-socket.js';
import { launch } from './launch.js';
import { pendingCalls } from './pending.js';

export async function open(settings) {
  const folder = process.platform === 'win32' ? '\\\\.\\pipe' : tmpdir();
  const server = createServer().listen(join(folder, `bench-${randomUUID().slice(0, 8)}`));
  const { post, pid, close } = launch('socket-echo', settings);
  post(server.address());
  const [socket] = await once(server, 'connection');
  server.close();
  const { call, settle } = pendingCalls((message) => send(message));
  const send = batchedSocket(socket, settle);
  return { pid, echo: call, close: () => close().finally(() => socket.destroy()) };
}
