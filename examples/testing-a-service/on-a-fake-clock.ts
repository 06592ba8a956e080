// The service runs in this thread, its peer is a stub, and an hour passes at once.
import { testService } from '@ipcm/testkit';
import { doneTesting, is } from '@ipcm/testkit/harness';
import { Monitor } from './monitor.ts';

const MINUTE = 60_000;

const monitor = await testService(Monitor, {
  args: [60 * MINUTE],
  peers: { pager: { page() {} } },
});
await monitor.call.beat('backup');

await monitor.advance(59 * MINUTE);
is(monitor.sent, [], 'nobody is paged within the hour');

await monitor.advance(60 * MINUTE);
is(
  monitor.sent,
  [{ to: 'pager', method: 'page', args: ['backup is silent'] }],
  'a silent job is reported once',
);

await monitor.stop();
await doneTesting();
