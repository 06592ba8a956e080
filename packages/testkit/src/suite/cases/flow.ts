import type { Handle } from '@ipcm/runtime';
import { is } from '../../harness/tools/assertions.ts';
import { range } from '../range.ts';
import { codeOf, rejectionOf } from '../rejection.ts';
import type { Recorder } from '../services/answering.ts';
import { Stage, type StartOptions } from '../stage.ts';
import type { Trial } from '../trial.ts';

// Inline, since these are about what crosses the bus beside the calls, and that is the same anywhere.
const startRecorder = (stage: Stage, options?: StartOptions): Promise<Handle<Recorder>> =>
  stage.start('Recorder', { name: 'recorder', runIn: 'inline', ...options });

export async function test_cancellation(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [[witness], recorder] = await Promise.all([stage.connect('witness'), startRecorder(stage)]);
  const controller = new AbortController();
  const cancellable = recorder.with({ signal: controller.signal });
  const running = rejectionOf(() => cancellable.call.untilAborted('witness'));
  await stage.receive(witness, 1);
  is(
    await codeOf(() => recorder.with({ timeout: 1 }).call.file('late')),
    'ERR_IPCM_TIMEOUT',
    'A queued call times out',
  );
  controller.abort();
  is(await running, controller.signal.reason, 'An aborted call rejects with the reason');
  is(await stage.contents(witness, 1), ['aborted'], 'The cancellation reaches a handler that runs');
  is(await recorder.call.filed(), [], 'The queued call is skipped, and the late reply dropped');
}

export async function test_backpressure(trial: Trial): Promise<void> {
  const recorder = await startRecorder(await Stage.open(trial), { mailboxLimit: 8 });
  const contents = range(0, 60).map((number) => String(number).padEnd(number === 31 ? 300_000 : 0));
  const ways = [
    recorder.call.file,
    recorder.cast.file,
    (content: unknown) => recorder.send(content),
  ];
  await Promise.all(contents.map((content, index) => ways[index % ways.length]!(content)));
  is(
    (await recorder.call.filed()).map((content) => contents.indexOf(content as string)),
    range(0, 60),
    'Calls, casts and messages wait for room, and keep one order whatever their size',
  );
}

export async function test_wait_cycle(trial: Trial): Promise<void> {
  const recorder = await startRecorder(await Stage.open(trial));
  const call = codeOf(() => recorder.call.askSelf());
  const cycle = await trial.until(
    'A cycle of waits is found',
    async () => (await recorder.inspect())[0]?.cycle,
  );
  is(cycle, 'recorder.askSelf → recorder.filed', 'It is named');
  await recorder.kill();
  is(await call, 'ERR_IPCM_PEER_GONE', 'The call settles when the service is killed');
}
