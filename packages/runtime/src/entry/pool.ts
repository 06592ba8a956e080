// What each thread of a pool runs.
import { printDirectly } from '../placement/direct-output.ts';
import { functionIn, loadAsChild } from '../placement/loading.ts';
import { freeze, freezeThrown, thaw } from '../placement/orders.ts';
import { inheritLoader } from '../platform/loaders.ts';
import { fileOf } from '../platform/modules.ts';
import { INHERITANCE, type Inheritance, type Outcome, type Task } from '../workers/pool.ts';

let loading: Promise<Record<string, unknown>> | undefined;

async function run({ module, name, args }: Task): Promise<Outcome> {
  let whileLoading: string | undefined = fileOf(module);
  try {
    const work = functionIn(await (loading ??= loadAsChild(module, '')), name);
    whileLoading = undefined;
    return { result: freeze(await work(...(thaw(args) as unknown[])), 'result') };
  } catch (error) {
    return { error: freezeThrown(error), whileLoading };
  }
}

export function taskRunner(): typeof run {
  const { getEnvironmentData } = process.getBuiltinModule('node:worker_threads');
  const { loader, outputs } = getEnvironmentData(INHERITANCE) as Inheritance;
  inheritLoader(loader);
  printDirectly(outputs);
  return run;
}
