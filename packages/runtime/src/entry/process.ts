// What a service's or worker's process runs.
import { Socket } from 'node:net';
import { FrameReader, prefixed } from '@ipcm/protocol-base';
import { ChildMain } from '../placement/child.ts';
import { childEnd } from '../placement/control.ts';
import { MAX_CONTROL_BYTES } from '../placement/orders.ts';
import { ReportPipe } from '../placement/report-pipe.ts';
import { watchEndSignals } from '../platform/application.ts';
import { ORDERS_FD, REPORTS_FD } from '../platform/entry-points.ts';
import { declareMainThread } from '../platform/thread.ts';
import { starter } from '../supervision/starter.ts';

export function runProcess(): void {
  declareMainThread();
  watchEndSignals();
  const reports = new ReportPipe(REPORTS_FD);
  const control = childEnd(
    (frame) => reports.write(prefixed(frame)),
    (order) => child.obey(order),
  );
  const child = new ChildMain((report) => {
    control.send(report);
    // `usePosixExit` skips the listeners of the exit that follows.
    if (report.type === 'ended') reports.flush();
  }, starter);
  const reader = new FrameReader(MAX_CONTROL_BYTES, control.receive);
  new Socket({ fd: ORDERS_FD, readable: true, writable: false })
    .on('data', (chunk: Buffer) => reader.push(chunk))
    .on('error', () => {})
    .once('close', () => (control.close(), child.orphan()));
}
