import './compile-cache.ts';
import { runThread } from '../entry/runtime.ts';

runThread();
