import { delimiter, isAbsolute, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { firstDirectory, nearestDirectory } from './working-directory.ts';

// Flags that say what to run, or that claim a port, belong to the parent alone. So does --env-file:
// a child inherits what was in the file, which may be gone by now.
const OWN_WITH_VALUE =
  /^(-e|--eval|-p|--print|-pe|--input-type|--env-file(-if-exists)?|--inspect-port|--debug-port|--watch-path|--watch-kill-signal|--run|--test-(reporter|reporter-destination|name-pattern|skip-pattern|concurrency|timeout|shard|isolation|coverage-\w+|global-setup))$/;
const OWN =
  /^(-i|--interactive|--entry-url|--(eval|print|input-type|run|env-file(-if-exists)?)=.*|--(inspect|debug|watch|test|experimental-test-(coverage|isolation))($|[-=].*))$/s;
const PRELOAD = /^(-r|--require|--import|--loader|--experimental-loader)$/;
const WITH_PATH =
  /^--((cpu-prof|heap-prof|diagnostic|icu-data|report)-dir(ectory)?|allow-fs-(read|write)|experimental-(config-file|policy)|localstorage-file|openssl-config|redirect-warnings|snapshot-blob|tls-keylog|trace-event-file-pattern)$/;
const PATH_VARIABLES = [
  ...['NODE_PATH', 'NODE_EXTRA_CA_CERTS', 'NODE_COMPILE_CACHE', 'NODE_REDIRECT_WARNINGS'],
  ...['NODE_ICU_DATA', 'OPENSSL_CONF', 'TSX_TSCONFIG_PATH', 'TS_NODE_PROJECT'],
];
const CONDITION = /^(-C|--conditions)(=|$)/;

const importedPackages = new Map<string, string>();

/** What `import` finds may differ from what `require` does, and only a Node in that folder can say. */
function importedPackage(name: string): string {
  const conditions = process.execArgv.filter(
    (word, index, words) =>
      CONDITION.test(word) || /^(-C|--conditions)$/.test(words[index - 1] ?? ''),
  );
  const script = `process.stdout.write(import.meta.resolve(${JSON.stringify(name)}))`;
  const url =
    importedPackages.get(name) ??
    process
      .getBuiltinModule('node:child_process')
      .execFileSync(process.execPath, [...conditions, '--input-type=module', '--eval', script], {
        cwd: nearestDirectory(firstDirectory),
        env: { ...process.env, NODE_OPTIONS: '' },
        stdio: ['ignore', 'pipe', 'ignore'],
        encoding: 'utf8',
      });
  importedPackages.set(name, url);
  return url;
}

/** A flag's value as it must be written for a child in another working directory. */
function anchoredValue(flag: string, value: string): string {
  if (WITH_PATH.test(flag)) return value === '*' ? value : resolve(firstDirectory, value);
  if (!PRELOAD.test(flag) || /^[a-z]{2,}:/.test(value)) return value;
  const isRequired = /^-(r|-require)$/.test(flag);
  try {
    if (!isRequired && /^[\w@#]/.test(value) && !isAbsolute(value)) return importedPackage(value);
    const { createRequire } = process.getBuiltinModule('node:module');
    const path = createRequire(`${firstDirectory}/`).resolve(value);
    return isRequired ? path : pathToFileURL(path).href;
  } catch {
    // The child's Node will say what is missing.
    return value;
  }
}

function anchored(word: string, index: number, words: string[]): string {
  const [, flag, value] = /^(--[^=]+)=(.*)$/s.exec(word) ?? [];
  return flag
    ? `${flag}=${anchoredValue(flag, value!)}`
    : anchoredValue(words[index - 1] ?? '', word);
}

/** This process's Node flags, as they mean the same to a child in `cwd`. */
export function childExecArgv(cwd: string, flags: readonly string[] = process.execArgv): string[] {
  const kept: string[] = [];
  for (let index = 0; index < flags.length; index++) {
    const flag = flags[index]!;
    // ts-node adds its own command line, which would look for the project beside the child's main file.
    if (/ts-node[\\/]dist[\\/]bin\.js$/.test(flag)) break;
    if (OWN_WITH_VALUE.test(flag)) {
      // `-p` takes the script, unless `-e` follows and takes it.
      if (!OWN_WITH_VALUE.test(flags[index + 1] ?? '')) index++;
    } else if (!OWN.test(flag)) kept.push(flag);
  }
  return cwd === firstDirectory ? kept : kept.map(anchored);
}

/** This process's environment, less what would give a child in `cwd` the role of its parent. */
export function childEnv(cwd: string): NodeJS.ProcessEnv {
  const { WATCH_REPORT_DEPENDENCIES: _watch, NODE_UNIQUE_ID: _cluster, ...env } = process.env;
  if (env.NODE_OPTIONS) {
    // Node's own rules: only double quotes group, and only within them does a backslash escape.
    const words = (env.NODE_OPTIONS.match(/(?:[^\s"]|"(?:\\.|[^"\\])*")+/g) ?? []).map((word) =>
      word.replace(/"((?:\\.|[^"\\])*)"/g, (_, text) => text.replace(/\\(.)/g, '$1')),
    );
    env.NODE_OPTIONS = childExecArgv(cwd, words)
      .map((word) => (/[\s"]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word))
      .join(' ');
  }
  for (const name of cwd === firstDirectory ? [] : PATH_VARIABLES) {
    const paths = name === 'NODE_PATH' ? env[name]?.split(delimiter) : [env[name]];
    if (env[name]) env[name] = paths!.map((path) => resolve(firstDirectory, path!)).join(delimiter);
  }
  return env;
}
