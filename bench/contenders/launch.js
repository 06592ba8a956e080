import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';

export const farPath = (name) => fileURLToPath(new URL(`far/${name}.js`, import.meta.url));

/** Runs a file of far/ in a process or a thread. `port` emits its messages. */
export function launch(name, { runIn = 'process', serialization, args }) {
  if (runIn === 'thread') {
    const port = new Worker(farPath(name));
    const post = (message) => port.postMessage(message);
    return { port, post, pid: process.pid, close: async () => void (await port.terminate()) };
  }
  const port = fork(farPath(name), args, { serialization });
  const close = async () => {
    port.kill('SIGKILL');
    await once(port, 'exit');
  };
  return { port, post: (message) => port.send(message), pid: port.pid, close };
}
