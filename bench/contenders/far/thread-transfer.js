import { parentPort } from 'node:worker_threads';

// The caller keeps its bytes, so they came as a copy, which can go back without another.
parentPort.on('message', (message) => {
  const { buffer } = message.value;
  parentPort.postMessage(message, buffer && [buffer]);
});
