import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadDefault } from './load-module.ts';
import { show } from './text.ts';

const PROJECT_BUNDLE = 'harness.bundle.js';

/** Sets something up, and may give tools. */
export interface Plugin<Tools = object | void> {
  readonly name: string;
  load(...args: never[]): Tools;
}

/** A list of plugins, plugins with arguments, exclusions and other bundles. */
export type Bundle = readonly (
  | Plugin
  | { readonly plugin: Plugin; readonly args: readonly unknown[] }
  | { readonly exclude: Plugin | string }
  | Bundle
)[];

/** The tools that a bundle's plugins give. Exclusions are not taken off. */
export type ToolsOf<Entry> = Entry extends readonly [infer First, ...infer Rest]
  ? ToolsOf<First> & ToolsOf<Rest>
  : Entry extends
        Plugin<infer Tools extends object> | { plugin: Plugin<infer Tools extends object> }
    ? Tools
    : unknown;

/** Loads each plugin of a bundle once, with its last arguments, and gives all their tools. */
export type Loader<Defaults> = <const Entries extends Bundle>(
  ...entries: Entries
) => ToolsOf<Entries> extends object ? ToolsOf<Entries> : ToolsOf<Defaults>;

/** A loader that falls back on `defaults` when it is given no plugin. */
export function createLoader<const Defaults extends Bundle>(
  ...defaults: Defaults
): Loader<Defaults> {
  return ((...entries: Bundle) => {
    const namesPlugin = flatten(entries).some((entry) => !('exclude' in entry));
    return loadAll(namesPlugin ? entries : [defaults, entries]);
  }) as Loader<Defaults>;
}

/** Loads plugins and bundles, and gives their tools. Loading nothing is an error. */
export const load: Loader<[]> = createLoader();

/** The default export of the nearest `harness.bundle.js`, in the working directory or above. */
export function projectBundle(): Bundle {
  for (let directory = process.cwd(); ; directory = dirname(directory)) {
    const path = join(directory, PROJECT_BUNDLE);
    if (existsSync(path)) return loadDefault(path) as Bundle;
    if (directory === dirname(directory)) {
      throw new Error(`There is no ${PROJECT_BUNDLE} in ${process.cwd()} or above it.`);
    }
  }
}

function loadAll(bundle: Bundle): object {
  const tools: Record<string, unknown> = {};
  for (const { plugin, args } of select(bundle)) {
    for (const [name, tool] of Object.entries(plugin.load(...(args as never[])) ?? {})) {
      if (Object.hasOwn(tools, name) && tools[name] !== tool) {
        throw new Error(
          `The plugin ${plugin.name} gives a second ${name}. Exclude one of the two.`,
        );
      }
      tools[name] = tool;
    }
  }
  return tools;
}

function select(bundle: Bundle): { plugin: Plugin; args: readonly unknown[] }[] {
  const entries = flatten(bundle);
  const chosen = new Map<string, { plugin: Plugin; args: readonly unknown[] }>();
  for (const entry of entries) {
    if ('plugin' in entry) chosen.set(entry.plugin.name, entry);
    else if ('load' in entry) {
      chosen.set(entry.name, { plugin: entry, args: chosen.get(entry.name)?.args ?? [] });
    }
  }
  for (const entry of entries) {
    if (!('exclude' in entry)) continue;
    chosen.delete(typeof entry.exclude === 'string' ? entry.exclude : entry.exclude.name);
  }
  if (chosen.size === 0) throw new Error('There is nothing to load. Name a plugin or a bundle.');
  return [...chosen.values()];
}

function flatten(bundle: Bundle): Exclude<Bundle[number], Bundle>[] {
  return bundle.flatMap((entry) => {
    if (Array.isArray(entry)) return flatten(entry);
    if (['load', 'plugin', 'exclude'].some((key) => key in Object(entry))) {
      return [entry as Exclude<Bundle[number], Bundle>];
    }
    throw new TypeError(`${show(entry)} is not a plugin, a bundle or an exclusion.`);
  });
}
