// Loads a user's module in a child as its starter would have. A loader that came by a flag is
// inherited with the flag. This is about the others.
import { hasCode } from '@ipcm/protocol-base';
import { isBundled, runtimeUrl } from './entry-points.ts';
import { importUrl } from './import-url.ts';
import { createRequire, fileOf, resolvePackage } from './modules.ts';
import { summaryOf } from './report.ts';
import { isSandboxed } from './sandbox.ts';
import { isMainThread } from './thread.ts';

/** How a thread loads what Node cannot run as it is. */
export interface Loader {
  /** By Node's type stripping, by a test runner that compiles every file, or by nothing that we know. */
  readonly kind: 'node' | 'runner' | 'unknown';
  /** The module that registers the hook for `require` which is in use. */
  readonly hook?: string;
  /** The tsconfig that ts-node has read. */
  readonly project?: string;
}

type Namespace = Record<string, unknown>;

const TYPESCRIPT = /^[^?#]*\.([cm]?ts|tsx)($|[?#])/;
const JAVASCRIPT = /^[^?#]*\.[cm]?js$/;
const PRELOAD_FLAG = /--(import|require|loader|experimental-)|(^|\s)-r\b/;
const LOADER_FLAG = /--(import|loader|experimental-loader)\b/;
/** Packages that teach `require` TypeScript, and the module of each that does it. */
const HOOKS = {
  'ts-node': 'ts-node/register/transpile-only',
  '@swc-node/register': '@swc-node/register',
  '@swc/register': '@swc/register',
  'esbuild-register': 'esbuild-register',
};
// These releases warn of each ES module that is required.
const REQUIRES_QUIETLY =
  process.features.require_module && !/^(22\.12|23\.[0-4])\./.test(process.versions.node);

let inherited: Loader | undefined;
let tsx: Promise<boolean> | undefined;
let isPristine = false;

export function inheritLoader(loader: Loader): void {
  inherited = loader;
}

/** Says whether this is a child in which no code of the user's has run, or can have added a loader. */
export function declarePristine(pristine: boolean): void {
  isPristine = pristine && !isBundled;
}

/** Whether this is a process or thread that the runtime has started. */
export const isChild = (): boolean => inherited !== undefined;

const requiresTypeScript = (): boolean => '.ts' in createRequire(runtimeUrl).extensions;

export function currentLoader(): Loader {
  if (inherited) return inherited;
  if (isSandboxed || '__vitest_worker__' in globalThis) return { kind: 'runner' };
  if (requiresTypeScript()) {
    const loaded = Object.keys(createRequire(runtimeUrl).cache);
    const project = Reflect.get(process, Symbol.for('ts-node.register.instance'))?.configFilePath;
    for (const [name, hook] of Object.entries(HOOKS)) {
      const file = loaded.find((path) => path.replaceAll('\\', '/').includes(`/${name}/`));
      if (file) return { kind: 'unknown', hook: resolvePackage(hook, file), project };
    }
  }
  // Nothing public says whether Node has stripped a file. Without this, tsx does the work, only slower.
  const parts = (process as { moduleLoadList?: string[] }).moduleLoadList;
  return { kind: parts?.some((part) => part.includes('amaro')) ? 'node' : 'unknown' };
}

/** The URL of tsx's interface for ES modules: of the tsx in the flags, or else of an installed one. */
function tsxApi(flags: string, ...origins: string[]): string | undefined {
  const loader = /file:\S+\/tsx\/dist\/\S+/.exec(flags)?.[0];
  const manifest = resolvePackage('tsx/package.json', ...(loader ? [loader] : []), ...origins);
  if (!manifest) return undefined;
  const { exports } = createRequire(manifest)(fileOf(manifest));
  return new URL(exports['./esm/api'].import.default, manifest).href;
}

async function registerTsx(url: string, flags: string): Promise<boolean> {
  const api = tsxApi(flags, url);
  if (!api) return false;
  ((await importUrl(api)) as { register(): void }).register();
  createRequire(api)('tsx/cjs/api').register();
  return true;
}

/** On Node 20, `--import tsx` does not reach a thread. This flag does, in time for other preloads. */
export function tsxPreload(flags: string): string | undefined {
  const api = process.versions.node.startsWith('20.') && /\btsx\b/.test(flags) && tsxApi(flags);
  if (!api) return undefined;
  const source = `import { register } from ${JSON.stringify(api)}; register();`;
  return `--import=data:text/javascript,${encodeURIComponent(source)}`;
}

/** `undefined` for a module that only `import` can load, which is found before any of it has run. */
function requireUrl(url: string): Namespace | undefined {
  try {
    const exported = createRequire(url)(fileOf(url));
    const { isModuleNamespaceObject } = process.getBuiltinModule('node:util').types;
    return isModuleNamespaceObject(exported) ? (exported as Namespace) : { default: exported };
  } catch (error) {
    if (/^ERR_REQUIRE_/.test((error as { code?: string } | null)?.code ?? '')) return undefined;
    throw error;
  }
}

/** Jest's CommonJS mode has no `import`. */
function importInSandbox(url: string): Promise<Namespace> {
  return importUrl(url).catch((error) => {
    const hasNoImport = String(error?.code).startsWith('ERR_VM_DYNAMIC_IMPORT');
    return (hasNoImport && requireUrl(url)) || Promise.reject(error);
  });
}

function withCure(cause: unknown): never {
  const lacksCompiler =
    /^ERR_(UNKNOWN_FILE_EXTENSION|MODULE_NOT_FOUND|UNSUPPORTED_)/.test(
      (cause as { code?: string } | null)?.code ?? '',
    ) ||
    hasCode(cause, 'MODULE_NOT_FOUND') ||
    cause instanceof SyntaxError ||
    /in ES module scope/.test(summaryOf(cause));
  if (!lacksCompiler) throw cause;
  const cure =
    currentLoader().kind === 'node'
      ? 'Node only strips types. If that is too little, run the program with `node --import tsx`'
      : 'If the file needs compiling, as TypeScript does, install tsx (npm install --save-dev tsx)';
  throw new TypeError(`${summaryOf(cause).replace(/\.?$/, '.')} ${cure}, or compile it first.`, {
    cause,
  });
}

/** Imports a user's module, in whatever process or thread this is. */
export async function importModule(url: string): Promise<Namespace> {
  if (isSandboxed) return importInSandbox(url);
  const flags = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  const { kind, hook, project } = currentLoader();
  const isForRunner = inherited?.kind === 'runner' && !url.includes('/node_modules/');
  const needsCompiler = isForRunner || (TYPESCRIPT.test(url) && !LOADER_FLAG.test(flags));
  // All is decided first, because Node remembers an import that has failed.
  if (hook && !requiresTypeScript()) {
    if (project) process.env.TS_NODE_PROJECT = project;
    requireUrl(hook);
  }
  if (hook && (needsCompiler || TYPESCRIPT.test(url))) return requireUrl(url) ?? importUrl(url);
  // On Node 20, `--import tsx` does not reach a thread.
  const wantsTsx = (needsCompiler && kind !== 'node') || (/\btsx\b/.test(flags) && !isMainThread());
  if (wantsTsx && (await (tsx ??= registerTsx(url, flags)))) return importUrl(url);
  // It takes half the time of an `import`, which reads each file in four steps on another thread.
  const canRequire =
    isPristine && REQUIRES_QUIETLY && JAVASCRIPT.test(url) && !PRELOAD_FLAG.test(flags);
  const load = async (): Promise<Namespace> => (canRequire && requireUrl(url)) || importUrl(url);
  return needsCompiler || TYPESCRIPT.test(url) ? load().catch(withCure) : load();
}
