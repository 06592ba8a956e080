import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Protocol } from '@ipcm/protocol-base';
import { badOption } from './bad-option.ts';

export function urlOf(module: string): string {
  return isAbsolute(module) ? pathToFileURL(module).href : module;
}

export async function importProtocol(module: string): Promise<Protocol> {
  const { default: exported } = await import(urlOf(module));
  // CommonJS that was compiled from a module has its default export one level down.
  const protocol = exported?.default ?? exported;
  if (typeof protocol?.connect === 'function') return protocol;
  throw badOption(`The default export of ${module} is not a protocol: it has no connect().`);
}

/** The module from which a case's process gets this protocol. */
export async function moduleOf(protocol: Protocol | string): Promise<string> {
  if (typeof protocol === 'string') {
    const module = locate(protocol);
    await importProtocol(module);
    return module;
  }
  if (typeof protocol?.module !== 'string') {
    throw badOption('Give a protocol with `module: import.meta.url`, or the name of one.');
  }
  // A wrapper that kept the `module` of what it wraps would pass without ever being run.
  if (!isMainScript(protocol.module) && (await importProtocol(protocol.module)) !== protocol) {
    throw badOption(
      `This ${protocol.name} is not the default export of ${protocol.module}. ` +
        'Export it from a file of its own, with `module: import.meta.url`.',
    );
  }
  return protocol.module;
}

// Importing a script that is still awaiting this very call would never end.
function isMainScript(module: string): boolean {
  const [, script = ''] = process.argv;
  return existsSync(script) && urlOf(realpathSync(script)) === urlOf(module);
}

function locate(specifier: string): string {
  if (specifier.startsWith('file:')) return specifier;
  const path = resolve(specifier);
  const packages = /^(\.|\/|\w:)/.test(specifier) ? [] : [`@ipcm/protocol-${specifier}`, specifier];
  const attempts = [
    ...packages.flatMap((name) => [
      () => createRequire(join(process.cwd(), 'index.js')).resolve(name),
      () => existing(import.meta.resolve(name)),
    ]),
    () => (statSync(path).isDirectory() ? entryOf(path) : path),
  ];
  for (const attempt of attempts) {
    try {
      return attempt();
    } catch {
      // The error below says all that was tried.
    }
  }
  throw badOption(
    `Cannot find the protocol ${specifier}, as ${[...packages, path].join(' or ')}. Install or build it.`,
  );
}

function existing(url: string): string {
  statSync(new URL(url));
  return url;
}

// Node applies a package's `exports` to its name, and never to its path.
function entryOf(directory: string): string {
  const manifest = join(directory, 'package.json');
  let entry = existsSync(manifest) && JSON.parse(readFileSync(manifest, 'utf8')).exports;
  while (entry && typeof entry === 'object') {
    entry = entry['.'] ?? entry.node ?? entry.import ?? entry.default ?? entry.require;
  }
  return createRequire(manifest).resolve(entry || directory);
}
