// What a service's or worker's thread runs.
import type { MessagePort } from 'node:worker_threads';
import { ChildMain } from '../placement/child.ts';
import { childEnd } from '../placement/control.ts';
import { starter } from '../supervision/starter.ts';

export function runThread(): void {
  const port: MessagePort = process.getBuiltinModule('node:worker_threads').workerData.control;
  const control = childEnd(
    (frame) => port.postMessage(frame),
    (order) => child.obey(order),
  );
  const child = new ChildMain(control.send, starter);
  port.on('message', control.receive);
}
