// The service and its peer run in processes of their own, and the peer asserts from there.
import { isMain, Service, start } from '@ipcm/runtime';
import { is, plan } from '@ipcm/testkit/harness';
import { Monitor, type Pager } from './monitor.ts';

export class CheckingPager extends Service implements Pager {
  static module = import.meta.url;

  page(text: string): void {
    is(text, 'backup is silent', 'the pager, in its own process, is told of the silent job');
    this.ctx.end();
  }
}

if (isMain(import.meta.url)) {
  plan(2);
  const pager = await start(CheckingPager, { name: 'pager' });
  const monitor = await start(Monitor, { args: [50], interval: 10 });

  await monitor.call.beat('backup');
  await pager.exited;
  is(await monitor.call.jobs(), [], 'the job is no longer watched');
  await monitor.stop();
}
