// The process that owns a bus after `cleave`. It ends with the bus, or on a signal.
import { once } from 'node:events';
import { endWithProgram, stopAll } from '../platform/application.ts';
import { real } from '../platform/clock.ts';
import { uniqueId } from '../platform/identity.ts';
import { hold } from '../platform/keep-alive.ts';
import { summaryOf } from '../platform/report.ts';
import { BusFolder } from '../bus/bus-folder.ts';
import { Bus } from '../bus/api/bus.ts';
import type { KeeperOrders } from '../bus/api/cleave.ts';
import { Endpoint } from '../bus/endpoint.ts';
import { BusContext } from '../bus/bus-context.ts';
import { peersGone } from '../bus/control/termination.ts';

const CHECK_MS = 2000;

async function end(): Promise<void> {
  await stopAll();
  process.exit();
}

async function keep({ pass, folder, madeUp, signal }: KeeperOrders): Promise<void> {
  const bus = await BusContext.open(pass.info, pass);
  const endpoint = await new Endpoint(bus, {
    name: `keeper${uniqueId()}`,
    hidden: true,
    keeper: true,
  }).join();
  new Bus(bus, {
    folder: folder === undefined ? undefined : new BusFolder(folder),
    madeUp,
    guard: true,
    signal,
  });
  endWithProgram({ stop: () => endpoint.close() });
  endpoint.receiver.handle({ terminate: () => void peersGone(endpoint).then(end, end) });
  endpoint.receiver.listen(endpoint.direct);
  // Nothing tells a link that its store has been removed.
  real.setInterval(
    () =>
      void endpoint.roster.find(endpoint.name).then(
        (own) => (own.length > 0 ? undefined : end()),
        () => {},
      ),
    CHECK_MS,
  );
  hold();
}

export async function runKeeper(): Promise<void> {
  const [orders] = await once(process, 'message');
  await keep(orders).then(
    () => process.send!(''),
    (error) => process.send!(summaryOf(error), () => process.exit(1)),
  );
}
