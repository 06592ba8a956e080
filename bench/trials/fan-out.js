import { fork } from 'node:child_process';
import { once } from 'node:events';
import { farPath } from '../contenders/launch.js';
import { wrongReply } from '../payloads.js';
import { timed } from './load.js';

/** One sender's events, until every subscriber, each in a process, has read and checked them all. */
export async function prepare({ open, subscribers, count }) {
  const source = await open({ service: 'Sink' });
  const args = [String(count), ...Object.values(source.address ?? {})];
  const children = Array.from({ length: subscribers }, () => fork(farPath('subscriber'), args));
  const reports = () => Promise.all(children.map((child) => once(child, 'message')));
  await reports();
  return {
    round: () =>
      timed([source, ...children], async () => {
        const [read] = await Promise.all([reports(), source.emit(count, children)]);
        if (read.some(([ok]) => !ok)) throw wrongReply('an event');
        return count;
      }),
    async close() {
      await Promise.all(children.map((child) => (child.kill('SIGKILL'), once(child, 'exit'))));
      await source.close();
    },
  };
}
