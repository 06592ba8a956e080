// What a service's or worker's thread runs.
import { type MessagePort, workerData } from 'node:worker_threads';
import { Child } from '../placement/child.ts';
import { packControl, unpackControl } from '../placement/orders.ts';
import { starter } from '../supervision/starter.ts';

const control: MessagePort = workerData.control;
const child = new Child((report) => control.postMessage(packControl(report)), starter);
control.on('message', (frame) => child.obey(unpackControl(frame)));
