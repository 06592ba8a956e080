import { entryPoints } from '../platform/entry-points.ts';
import { loadRuntime } from './load.ts';

export default loadRuntime(entryPoints.runtime).taskRunner();
