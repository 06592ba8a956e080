import { fileURLToPath } from 'node:url';

// Before the runtime loads, so that the next child need not compile it (Node 22.8 and later). The cache
// lies with the package, since a program must leave nothing in the temporary folder. Node goes on
// without it where it cannot write, and coverage is imprecise with it.
const { enableCompileCache } = process.getBuiltinModule('node:module') as {
  enableCompileCache?(folder: string): unknown;
};
if (!process.env.NODE_V8_COVERAGE)
  enableCompileCache?.(fileURLToPath(new URL('../../node_modules/.cache', import.meta.url)));
