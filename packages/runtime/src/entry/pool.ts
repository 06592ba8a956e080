// What each thread of a pool runs.
import { printDirectly } from '../placement/direct-output.ts';
import { functionIn, loadAsChild } from '../placement/loading.ts';
import { freeze, freezeThrown, thaw } from '../placement/orders.ts';
import { diagnostics, type Trace } from '../platform/diagnostics.ts';
import { inheritLoader } from '../platform/loaders.ts';
import { fileOf } from '../platform/modules.ts';
import { flushOnRequest } from '../workers/pool-flush.ts';
import {
  THREAD_DATA,
  type PoolThreadData,
  type PoolOutcome,
  type PoolTask,
} from '../workers/pool.ts';

const { getEnvironmentData, threadId } = process.getBuiltinModule('node:worker_threads');

let flushes = false;
let loading: Promise<Record<string, unknown>> | undefined;

async function run(task: PoolTask): Promise<PoolOutcome> {
  const { pool, name, headers = {} } = task;
  if (pool && !flushes) flushOnRequest(pool, threadId);
  flushes ||= pool !== undefined;
  const about = { kind: 'task', service: 'pool', method: name, exists: true, attempt: 1, headers };
  const trace = diagnostics.handler.hasSubscribers ? diagnostics.handler.handle(about) : undefined;
  const outcome = await perform(task, trace);
  return flushes ? { ...outcome, flushes: threadId } : outcome;
}

async function perform(
  { module, name, args }: PoolTask,
  trace: Trace | undefined,
): Promise<PoolOutcome> {
  let isLoaded = false;
  try {
    const work = functionIn(await (loading ??= loadAsChild(module, '')), name);
    isLoaded = true;
    const call = (): unknown => work(...(thaw(args) as unknown[]));
    const result = freeze(await (trace ? trace.run(call) : call()), 'result');
    trace?.end(true);
    return { result };
  } catch (error) {
    trace?.end(false, error);
    return { error: freezeThrown(error), whileLoading: isLoaded ? undefined : fileOf(module) };
  }
}

export function taskRunner(): typeof run {
  const { loader, outputs } = getEnvironmentData(THREAD_DATA) as PoolThreadData;
  inheritLoader(loader);
  printDirectly(outputs);
  return run;
}
