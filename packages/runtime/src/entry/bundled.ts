// In an application's bundle the runtime has no main files. A child imports the bundle instead, and
// is taken over here, once the bundle has loaded.
import { hasCode } from '@ipcm/protocol-base';
import { beginLoading } from '../placement/loading.ts';
import { type ChildKind, KIND_OF_CHILD, runtimeUrl } from '../platform/entry-points.ts';
import { importModule } from '../platform/loaders.ts';
import { runKeeper } from './keeper.ts';
import { runProcess } from './process.ts';
import { runThread } from './thread.ts';

// A main program that lacks its guard is refused. The starter hears of that, as of any other failure
// to load, when the job loads the bundle in its turn.
function ignoreRefusal(error: unknown): void {
  if (!hasCode(error, 'ERR_IPCM_START_FAILED')) throw error;
}

async function runWhenLoaded(kind: ChildKind): Promise<void> {
  beginLoading(runtimeUrl, '');
  process.on('unhandledRejection', ignoreRefusal);
  await importModule(runtimeUrl).catch(() => {});
  await { process: runProcess, thread: runThread, keeper: runKeeper }[kind]();
}

const globals = globalThis as Record<symbol, ChildKind | undefined>;
const kind = globals[Symbol.for(KIND_OF_CHILD)];
delete globals[Symbol.for(KIND_OF_CHILD)];
if (kind) void runWhenLoaded(kind);
