import { workerData } from 'node:worker_threads';
import { entryPoints } from '../platform/entry-points.ts';
import { loadRuntime } from './load.ts';

loadRuntime(entryPoints.runtime, () => workerData.cache).runThread(workerData.control);
