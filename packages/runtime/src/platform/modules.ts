import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { hasCode } from '@ipcm/protocol-base';
import { isBundled, runtimeUrl, urlsAreStale } from './entry-points.ts';
import { badOption } from './options.ts';
import { isMainThread } from './thread.ts';
import { lastDirectory } from './working-directory.ts';

/** Out of sight of bundlers, which would try to follow it. */
export const createRequire = (origin: string): NodeJS.Require =>
  process.getBuiltinModule('node:module').createRequire(origin);

/** A module as the user names it, as a file URL. Falls back between `.ts` and `.js`. */
export function moduleUrlOf(module: unknown, what: string): string {
  // This is what a bundler has left of `import.meta.url`: nothing, or the URL of a source file.
  if (urlsAreStale && (module === undefined || (typeof module === 'string' && isGone(module))))
    return runtimeUrl;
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

export const isModule = (module: unknown): boolean => typeof module === 'string' || urlsAreStale;

const isGone = (url: string): boolean => url.startsWith('file:') && !existsSync(new URL(url));

/** Where a class or a protocol says that it is defined, which a bundler may have made untrue. */
export const ownModuleOf = (module: unknown, what: string): string =>
  urlsAreStale ? runtimeUrl : moduleUrlOf(module, what);

/** The program that Node was asked to run. pm2 runs it from a script of its own. */
function mainScript(): string | undefined {
  const script = /[\\/]ProcessContainer\w*\.js$/.test(process.argv[1] ?? '')
    ? process.env.pm_exec_path
    : process.argv[1];
  return script && isAbsolute(script) ? script : undefined;
}

/** Resolves a package as the application would, then as the runtime would. */
export function resolvePackage(specifier: string, ...origins: string[]): string | undefined {
  for (const origin of [...origins, mainScript(), `${lastDirectory()}/`, runtimeUrl]) {
    try {
      if (origin) return pathToFileURL(createRequire(origin).resolve(specifier)).href;
    } catch (error) {
      if (!hasCode(error, 'MODULE_NOT_FOUND', 'ERR_PACKAGE_PATH_NOT_EXPORTED')) throw error;
    }
  }
  return undefined;
}

/** For a package that exports only under the `import` condition, which only an ES module can resolve. */
export function resolveImport(specifier: string): string | undefined {
  if (isBundled) return undefined;
  try {
    return (createRequire(runtimeUrl)('../boot/resolver.js') as ImportMeta).resolve(specifier);
  } catch {
    return undefined;
  }
}

/** An export by name. Node cannot always see those of a CommonJS module, except on its default. */
export function exportOf(namespace: Record<string, unknown>, name: string): unknown {
  const fallback = namespace.default as Record<string, unknown> | undefined;
  return (
    namespace[name] ?? (fallback && Object.hasOwn(fallback, name) ? fallback[name] : undefined)
  );
}

/** All that a module exports, the default first. */
export const exportsOf = (namespace: Record<string, unknown>): unknown[] => [
  namespace.default,
  ...Object.values(namespace),
  ...Object.values(Object(namespace.default)),
];

/** A module's path, for a message. */
export const fileOf = (url: string): string => fileURLToPath(url);

/**
 * Whether this module is the program that Node was asked to run. It lets one file hold a service and
 * its main program: `if (isMain(import.meta.url)) { … }`.
 */
export function isMain(module: string | URL): boolean {
  const script = mainScript();
  if (!isMainThread() || !script) return false;
  const own = fileOf(ownModuleOf(module, 'The argument of isMain'));
  try {
    // Node also takes a script without its extension, a folder, or a link to either.
    return realpathSync(createRequire(script).resolve(script)) === realpathSync(own);
  } catch {
    return false;
  }
}
