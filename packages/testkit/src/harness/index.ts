import './join-on-import.ts';

export { type Context, context, onContextInit, onContextRelease } from './context.ts';
export { Driver } from './drivers/driver.ts';
export type { AssertionEvent, HarnessEvent, Trace } from './event.ts';
export { addFormatter, formatters, setFormatter } from './formatters/choice.ts';
export type { Formatter } from './formatters/formatter.ts';
export type { Hub } from './hub.ts';
export { type Output, setEncoding } from './output.ts';
export { type Bundle, createLoader, load, type Plugin, projectBundle } from './plugins.ts';
export {
  addDriver,
  drivers,
  initDone,
  ipc,
  loadDone,
  noWait,
  onExit,
  onPostLoad,
  setPolling,
  setWaitLimit,
  stack,
} from './state.ts';
export { check, cmpOk, fail, is, ok, pass } from './tools/assertions.ts';
export { assertions, flow } from './tools/built-in.ts';
export { bailOut, diag, doneTesting, note, plan, skip, skipAll, todo } from './tools/flow.ts';
export { intercept, subtest } from './tools/nesting.ts';
export { operators } from './tools/operators.ts';
export {
  canOk,
  doesOk,
  importedOk,
  isaOk,
  notImportedOk,
  refIs,
  refIsNot,
  refOk,
  type Role,
} from './tools/shapes.ts';
