import { parentPort } from 'node:worker_threads';

export const port = parentPort ?? process;
export const post = (parentPort?.postMessage ?? process.send).bind(port);
