import { entryPoints } from '../platform/entry-points.ts';
import { loadRuntime } from './load.ts';

await loadRuntime(entryPoints.runtime).runKeeper();
