import './compile-cache.ts';
import { runProcess } from '../entry/runtime.ts';

runProcess();
