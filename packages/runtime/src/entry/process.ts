// What a service's or worker's process runs.
import { Socket } from 'node:net';
import { FrameReader, prefixed } from '@ipcm/protocol-base';
import { ChildMain } from '../placement/child.ts';
import { writeFully } from '../placement/direct-output.ts';
import { MAX_CONTROL_BYTES, packControl, unpackControl } from '../placement/orders.ts';
import { ORDERS_FD, REPORTS_FD } from '../platform/entry-points.ts';
import { declareMainThread } from '../platform/thread.ts';
import { starter } from '../supervision/starter.ts';

export function runProcess(): void {
  declareMainThread();
  const control = new Socket({ fd: ORDERS_FD, readable: true, writable: false });

  // At once, because the next thing that the service does may be to block, or to die.
  const child = new ChildMain((report) => {
    try {
      writeFully(REPORTS_FD, prefixed(packControl(report)));
    } catch {
      // The starter is gone, which the end of the channel is about to tell.
    }
  }, starter);

  const reader = new FrameReader(MAX_CONTROL_BYTES, (frame) => child.obey(unpackControl(frame)));
  control.on('data', (chunk: Buffer) => reader.push(chunk));
  control.on('error', () => {}).once('close', () => child.orphan());
}
