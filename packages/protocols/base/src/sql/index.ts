export { untilUncontended } from './contention.ts';
export type { Database, Dialect, Tables, Values } from './dialect.ts';
export { type Positional, positional } from './parameters.ts';
export { SqlStore } from './store.ts';
