import { existsSync } from 'node:fs';

/**
 * Whether the runtime was loaded into a context of `node:vm`, as by Jest. There `process` is a copy,
 * and modules are the runner's to load.
 */
export const isSandboxed = !(existsSync instanceof Function);

/** The `process` of this thread itself, which no test runner has copied or put on a fake clock. */
export const realProcess: NodeJS.Process = isSandboxed
  ? process.getBuiltinModule('node:vm').runInThisContext('process')
  : process;
