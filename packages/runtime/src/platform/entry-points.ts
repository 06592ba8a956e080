import { existsSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';

// A bundler may empty `import.meta.url`, or leave it pointing at the source. The stack cannot be wrong.
function runningModule(): string {
  const { prepareStackTrace, stackTraceLimit } = Error;
  // `Reflect.set` does not throw under --frozen-intrinsics, where the stack is then plain text.
  Reflect.set(Error, 'prepareStackTrace', (_: Error, sites: NodeJS.CallSite[]) => sites);
  Reflect.set(Error, 'stackTraceLimit', 1);
  const sites = new Error().stack as unknown as NodeJS.CallSite[] | undefined;
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  const file = sites?.[0]?.getFileName?.() ?? import.meta.url;
  return file.startsWith('file:') ? file : pathToFileURL(file).href;
}

/** The file that holds the runtime: one of its package, or an application's bundle. */
export const runtimeUrl = runningModule();

export const mainFile = (kind: ChildKind | 'pool'): string =>
  fileURLToPath(new URL(`../bundle/${kind}-main.cjs`, runtimeUrl));

export const isBundled = !existsSync(mainFile('process'));

/** Whether the bundler has made `import.meta.url` anything but the bundle's own URL. */
export const urlsAreStale = isBundled && import.meta.url !== runtimeUrl;

export type ChildKind = 'process' | 'thread' | 'keeper';

/** Names the global that tells a bundle which kind of child it is. See `entry/bundled.ts`. */
export const KIND_OF_CHILD = 'ipcm.kindOfChild';

/** The bundle is imported and not run, so that no way of asking takes it for the main program. */
export function bundleScript(kind: ChildKind): string {
  const slot = `globalThis[Symbol.for('${KIND_OF_CHILD}')]`;
  return `${slot} = '${kind}'; import(${JSON.stringify(runtimeUrl)}).catch((error) => { if (${slot}) throw error; });`;
}

/** What follows Node's own flags on the command line of a child. */
export const mainArguments = (kind: ChildKind): string[] =>
  isBundled ? ['--eval', bundleScript(kind)] : [mainFile(kind)];

// A process's private channel to its starter; `process.send` stays the user's. Each way has its own
// pipe, since on Windows a write waits for a read that is pending on the same one.
export const ORDERS_FD = 3;
export const REPORTS_FD = 4;
