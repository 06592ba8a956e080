import { runKeeper } from '../entry/runtime.ts';

void runKeeper();
