// What a service's or worker's thread runs.
import type { MessagePort } from 'node:worker_threads';
import { ChildMain } from '../placement/child.ts';
import { packControl, unpackControl } from '../placement/orders.ts';
import { starter } from '../supervision/starter.ts';

export function runThread(): void {
  const control: MessagePort = process.getBuiltinModule('node:worker_threads').workerData.control;
  const child = new ChildMain((report) => control.postMessage(packControl(report)), starter);
  control.on('message', (frame) => child.obey(unpackControl(frame)));
}
