// The two ends of the private channel between a starter and a process or thread. They pass orders and
// reports on, and keep to themselves what concerns the whole program rather than the job.
import {
  catchUpOnSignals,
  deferSignalsTo,
  noteSignalOfStarter,
  reportSignalsTo,
} from '../platform/group-signals.ts';
import { currentLoader, inheritLoader, type Loader } from '../platform/loaders.ts';
import { isMainThread } from '../platform/thread.ts';
import {
  firstDirectory,
  inheritDirectories,
  lastDirectory,
} from '../platform/working-directory.ts';
import { type Order, packControl, type Report, unpackControl } from './orders.ts';

type ToChild =
  | { type: 'surroundings'; loader: Loader; detached: boolean; directories: [string, string] }
  | { type: 'starterSignalled'; signal: NodeJS.Signals }
  | { type: 'caughtUp' };
type ToStarter = { type: 'catchUp' };

export interface ControlEnd<Message> {
  send(message: Message): void;
  receive(frame: Uint8Array): void;
  close(): void;
}

export function starterEnd(
  write: (frame: Buffer) => void,
  onReport: (report: Report) => void,
  detached = false,
): ControlEnd<Order> {
  const send = (message: Order | ToChild): void => write(packControl(message));
  send({
    type: 'surroundings',
    loader: currentLoader(),
    detached,
    directories: [firstDirectory, lastDirectory()],
  });
  return {
    send,
    receive(frame) {
      const message = unpackControl<Report | ToStarter>(frame);
      if (message.type !== 'catchUp') return onReport(message);
      void catchUpOnSignals().then(() => send({ type: 'caughtUp' }));
    },
    close: reportSignalsTo((signal) => send({ type: 'starterSignalled', signal })),
  };
}

export function childEnd(
  write: (frame: Buffer) => void,
  onOrder: (order: Order) => void,
): ControlEnd<Report> {
  const send = (message: Report | ToStarter): void => write(packControl(message));
  const waiting: (() => void)[] = [];
  const ask = (): Promise<void> =>
    new Promise((resolve) => (waiting.push(resolve), send({ type: 'catchUp' })));
  return {
    send,
    receive(frame) {
      const message = unpackControl<Order | ToChild>(frame);
      if (message.type === 'surroundings') {
        inheritLoader(message.loader);
        if (!isMainThread()) inheritDirectories(...message.directories);
        // Nobody else would stop a daemon.
        if (!message.detached) deferSignalsTo(ask);
      } else if (message.type === 'starterSignalled') noteSignalOfStarter(message.signal);
      else if (message.type === 'caughtUp') waiting.shift()?.();
      else onOrder(message);
    },
    close() {
      deferSignalsTo(undefined);
      for (const resolve of waiting.splice(0)) resolve();
    },
  };
}
