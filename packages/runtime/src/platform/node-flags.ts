import { delimiter, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isSandboxed } from './sandbox.ts';
import { firstDirectory, lastDirectory } from './working-directory.ts';

// Flags that say what to run, or that claim a port, belong to the parent alone. So does --env-file:
// a child inherits what was in the file, which may be gone by now.
const OWN_WITH_VALUE =
  /^(-e|--eval|-p|--print|-pe|--input-type|--env-file(-if-exists)?|--inspect-port|--debug-port|--watch-path|--watch-kill-signal|--run|--test-(reporter|reporter-destination|name-pattern|skip-pattern|concurrency|timeout|shard|isolation|coverage-\w+|global-setup))$/;
const OWN =
  /^(-i|--interactive|--entry-url|--(eval|print|input-type|run|env-file(-if-exists)?)=.*|--(inspect|debug|watch|test|experimental-test-(coverage|isolation))($|[-=].*))$/s;
const LOADER = /^(-r|--require|--import|--loader|--experimental-loader|-C|--conditions)(=|$)/;
const PRELOAD = /^(-r|--require|--import|--loader|--experimental-loader)$/;
const WITH_PATH =
  /^--((cpu-prof|heap-prof|diagnostic|icu-data|report)-dir(ectory)?|allow-fs-(read|write)|experimental-(config-file|policy)|localstorage-file|openssl-config|redirect-warnings|snapshot-blob|tls-keylog|trace-event-file-pattern)$/;
const PATH_VARIABLES = [
  ...['NODE_PATH', 'NODE_EXTRA_CA_CERTS', 'NODE_COMPILE_CACHE', 'NODE_REDIRECT_WARNINGS'],
  ...['NODE_ICU_DATA', 'OPENSSL_CONF', 'TSX_TSCONFIG_PATH', 'TS_NODE_PROJECT'],
];

/** A flag's value as it must be written for a child in another working directory. */
function anchoredValue(flag: string, value: string): string {
  if (WITH_PATH.test(flag)) return value === '*' ? value : resolve(firstDirectory, value);
  if (!PRELOAD.test(flag) || /^[a-z]{2,}:/.test(value)) return value;
  try {
    const { createRequire } = process.getBuiltinModule('node:module');
    const path = createRequire(`${firstDirectory}/`).resolve(value);
    return /^-(r|-require)$/.test(flag) ? path : pathToFileURL(path).href;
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

/**
 * Options for a Worker. A thread inherits every flag by itself, and refuses many if they are spelled
 * out. So they are spelled out only to be rid of `--input-type`, under which it cannot load a file, or
 * to find a preloaded module from another working directory.
 */
export function threadFlags(): { env?: NodeJS.ProcessEnv; execArgv?: string[] } {
  const cwd = lastDirectory();
  const given = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  const losesPreload =
    cwd !== firstDirectory && /(^|\s)-r\b|--(require|import|\S*loader)\b/.test(given);
  // A thread would inherit the real environment, and not the copy that a test has changed.
  if (!losesPreload && !given.includes('--input-type'))
    return isSandboxed ? { env: childEnv(cwd) } : {};
  const flags = childExecArgv(cwd);
  const execArgv = flags.filter(
    (flag, index) =>
      LOADER.test(flag) ||
      /^--(no-)?(experimental-|warnings|enable-source-maps)/.test(flag) ||
      (!flag.startsWith('-') && LOADER.test(flags[index - 1] ?? '')),
  );
  return { env: childEnv(cwd), execArgv };
}
