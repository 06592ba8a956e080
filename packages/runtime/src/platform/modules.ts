import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { hasCode } from '@ipcm/protocol-base';
import { isBundled, runtimeUrl } from './entry-points.ts';
import { badOption } from './options.ts';
import { isMainThread } from './thread.ts';

const { isModuleNamespaceObject } = process.getBuiltinModule('node:util').types;
const createRequire = (origin: string): NodeJS.Require =>
  process.getBuiltinModule('node:module').createRequire(origin);

const requireFile = (url: string): unknown => createRequire(url)(fileURLToPath(url));

/** Loads a dependency of the runtime on first use, out of sight of bundlers. */
export const requireLate = (name: string): unknown => createRequire(runtimeUrl)(name);

const TYPESCRIPT = /\.[cm]?ts$/;
const JAVASCRIPT = /^[^?#]*\.[cm]?js$/;
const PRELOAD_FLAG = /--(import|require|loader|experimental-)|(^|\s)-r\b/;
const LOADER_FLAG = /--(import|loader|experimental-loader)\b/;

/** A module as the user names it, as a file URL. Falls back between `.ts` and `.js`. */
export function moduleUrlOf(module: unknown, what: string): string {
  const text = module instanceof URL ? module.href : module;
  if (typeof text !== 'string' || !(text.startsWith('file:') || isAbsolute(text))) {
    throw badOption(
      `${what} must be a file URL or an absolute path, such as new URL('./tasks.ts', import.meta.url).`,
    );
  }
  const url = text.startsWith('file:') ? new URL(text) : pathToFileURL(text);
  if (existsSync(url)) return url.href;
  const twin = new URL(url);
  twin.pathname = url.pathname.replace(
    /\.([cm]?)([jt])s$/,
    (_, kind, letter) => `.${kind}${letter === 'j' ? 't' : 'j'}s`,
  );
  return (existsSync(twin) ? twin : url).href;
}

/** Resolves a package as the application would, then as the runtime would. */
export function resolvePackage(specifier: string, ...origins: string[]): string | undefined {
  const here = pathToFileURL(`${process.cwd()}/`).href;
  const main = process.argv[1] && isAbsolute(process.argv[1]) ? [process.argv[1]] : [];
  for (const origin of [...origins, ...main, here, runtimeUrl]) {
    try {
      return pathToFileURL(createRequire(origin).resolve(specifier)).href;
    } catch (error) {
      if (!hasCode(error, 'MODULE_NOT_FOUND', 'ERR_PACKAGE_PATH_NOT_EXPORTED')) throw error;
    }
  }
  if (isBundled) return undefined;
  try {
    // A package that exports only under the `import` condition, which only an ES module can resolve.
    return (requireLate('../boot/resolver.js') as ImportMeta).resolve(specifier);
  } catch {
    return undefined;
  }
}

let tsx: Promise<void> | undefined;

// On Node 20, `--import tsx` does not reach a thread, and a test runner may have loaded tsx in a way
// that no flag shows. Registering it here covers both.
async function registerTsx(url: string, flags: string): Promise<void> {
  const loader = /file:\S+\/tsx\/dist\/\S+/.exec(flags)?.[0];
  const manifest = resolvePackage('tsx/package.json', ...(loader ? [loader] : []), url);
  if (!manifest) return;
  const require = createRequire(manifest);
  (
    await import(
      new URL(require(fileURLToPath(manifest)).exports['./esm/api'].import.default, manifest).href
    )
  ).register();
  require('tsx/cjs/api').register();
}

// These releases warn of each ES module that is required.
const REQUIRES_QUIETLY =
  process.features.require_module && !/^(22\.12|23\.[0-4])\./.test(process.versions.node);
let isPristine = false;

/** Says whether this is a child in which no code of the user's has run, or can have added a loader. */
export function declarePristine(pristine: boolean): void {
  isPristine = pristine;
}

/** Takes half the time of an `import`, which reads each file in four steps on another thread. */
function requireModule(url: string): Record<string, unknown> | undefined {
  try {
    const exported = requireFile(url);
    return isModuleNamespaceObject(exported)
      ? (exported as Record<string, unknown>)
      : { default: exported };
  } catch (error) {
    // As for a top-level await, which is found before any of the module has run.
    if (String((error as { code?: unknown } | null)?.code).startsWith('ERR_REQUIRE_'))
      return undefined;
    throw error;
  }
}

/** Imports a user's module, in whatever process or thread this is. */
export async function importModule(url: string): Promise<Record<string, unknown>> {
  const flags = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  // Decided first, because Node remembers an import that has failed.
  const unreadable =
    TYPESCRIPT.test(new URL(url).pathname) &&
    !(process.features as { typescript?: unknown }).typescript &&
    !LOADER_FLAG.test(flags);
  if (unreadable || (!isMainThread() && /\btsx\b/.test(flags)))
    await (tsx ??= registerTsx(url, flags));
  const isPlain =
    isPristine &&
    !isBundled &&
    REQUIRES_QUIETLY &&
    JAVASCRIPT.test(url) &&
    !PRELOAD_FLAG.test(flags);
  return (isPlain && requireModule(url)) || import(url);
}

/** An export by name. Node cannot always see those of a CommonJS module, except on its default. */
export function exportOf(namespace: Record<string, unknown>, name: string): unknown {
  const fallback = namespace.default as Record<string, unknown> | undefined;
  return (
    namespace[name] ?? (fallback && Object.hasOwn(fallback, name) ? fallback[name] : undefined)
  );
}

/** A module's path, for a message. */
export const fileOf = (url: string): string => fileURLToPath(url);

/**
 * Whether this module is the program that Node was asked to run. It lets one file hold a service and
 * its main program: `if (isMain(import.meta.url)) { … }`.
 */
export function isMain(module: string | URL): boolean {
  const script = process.argv[1];
  if (!isMainThread() || !script || !isAbsolute(script)) return false;
  const own = fileOf(moduleUrlOf(module, 'The argument of isMain'));
  try {
    // Node also takes a script without its extension, a folder, or a link to either.
    return realpathSync(createRequire(script).resolve(script)) === realpathSync(own);
  } catch {
    return false;
  }
}
