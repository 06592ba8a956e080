import './compile-cache.ts';
import { taskRunner } from '../entry/runtime.ts';

export const run = taskRunner();
