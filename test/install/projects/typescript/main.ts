import { isMainThread } from 'node:worker_threads';
import { type Handle, isMain, Service, start } from '@ipcm/runtime';
import type { describeProtocol, testService } from '@ipcm/testkit';
import type * as harness from '@ipcm/testkit/harness';

export class Squarer extends Service {
  static module = import.meta.url;

  async square(n: number): Promise<{ square: number; isMainThread: boolean }> {
    const tasks = new URL('./tasks.ts', import.meta.url);
    const pool = this.ctx.pool<typeof import('./tasks.ts')>(tasks, { maxThreads: 1 });
    return { square: await pool.call.square(n), isMainThread };
  }
}

export type Testkit = [typeof describeProtocol, typeof testService, typeof harness];

export function mistakes(squarer: Handle<Squarer>): void {
  // @ts-expect-error The argument is a number.
  void squarer.call.square('7');
  // @ts-expect-error There is no such event.
  squarer.on('exot', () => {});
}

if (isMain(import.meta.url)) {
  for (const runIn of ['process', 'thread'] as const) {
    await using squarer = await start(Squarer, { runIn });
    console.log(JSON.stringify(await squarer.call.square(7)));
  }
}
