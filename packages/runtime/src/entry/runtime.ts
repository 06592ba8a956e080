// All that the package's one large file holds: the public names, and what each kind of child runs.
export * as api from '../index.ts';
export { runKeeper } from './keeper.ts';
export { taskRunner } from './pool.ts';
export { runProcess } from './process.ts';
export { runThread } from './thread.ts';
