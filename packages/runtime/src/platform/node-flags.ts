import { pathToFileURL } from 'node:url';

// Flags that say what to run, or that claim a port, belong to the parent alone.
const OWN_WITH_VALUE =
  /^(-e|--eval|-p|--print|-pe|--input-type|--inspect-port|--debug-port|--watch-path|--watch-kill-signal|--run|--test-(reporter|reporter-destination|name-pattern|skip-pattern|concurrency|timeout|shard|isolation|coverage-\w+|global-setup))$/;
const OWN =
  /^(-i|--interactive|--entry-url|--(eval|print|input-type|run)=.*|--(inspect|debug|watch|test|experimental-test-(coverage|isolation))($|[-=].*))$/s;
const LOADER = /^(-r|--require|--import|--loader|--experimental-loader|-C|--conditions)(=|$)/;
const PRELOAD = /^(-r|--require|--import|--loader|--experimental-loader)(=|$)/;

const firstCwd = process.cwd();

/** This process's Node flags, less those that a child must not inherit. */
export function childExecArgv(cwd?: string, flags: readonly string[] = process.execArgv): string[] {
  const kept: string[] = [];
  for (let index = 0; index < flags.length; index++) {
    const flag = flags[index]!;
    if (OWN_WITH_VALUE.test(flag)) {
      // `-p` takes the script, unless `-e` follows and takes it.
      if (!OWN_WITH_VALUE.test(flags[index + 1] ?? '')) index++;
    } else if (!OWN.test(flag)) kept.push(flag);
  }
  return (cwd ?? process.cwd()) === firstCwd ? kept : kept.map(anchored);
}

// Node looks for a preloaded module from the working directory, and the child's is not the one meant.
function anchored(flag: string, index: number, flags: string[]): string {
  const inline = PRELOAD.test(flag) && flag.includes('=') ? flag.indexOf('=') + 1 : 0;
  const name = inline ? flag.slice(0, inline - 1) : (flags[index - 1] ?? '');
  if (!PRELOAD.test(name) || name.includes('=')) return flag;
  try {
    const path = process
      .getBuiltinModule('node:module')
      .createRequire(`${firstCwd}/`)
      .resolve(flag.slice(inline));
    return flag.slice(0, inline) + (/^-(r|-require)$/.test(name) ? path : pathToFileURL(path).href);
  } catch {
    // A URL, which needs no help.
    return flag;
  }
}

/** This process's environment, less what would give a child the role of its parent. */
export function childEnv(cwd?: string): NodeJS.ProcessEnv {
  const { WATCH_REPORT_DEPENDENCIES: _watch, NODE_UNIQUE_ID: _cluster, ...env } = process.env;
  if (env.NODE_OPTIONS) {
    env.NODE_OPTIONS = childExecArgv(
      cwd,
      env.NODE_OPTIONS.match(/(?:[^\s"]|"(?:\\.|[^"\\])*")+/g) ?? [],
    )
      .map((flag) => (/^[^"]* [^"]*$/.test(flag) ? JSON.stringify(flag) : flag))
      .join(' ');
  }
  return env;
}

/**
 * Options for a Worker. A thread inherits every flag by itself, and refuses many if they are spelled
 * out, so they are spelled out only to be rid of `--input-type`, under which it cannot load a file.
 */
export function threadFlags(): { env?: NodeJS.ProcessEnv; execArgv?: string[] } {
  if (
    ![...process.execArgv, process.env.NODE_OPTIONS].some((flag) => flag?.includes('--input-type'))
  )
    return {};
  const flags = childExecArgv();
  const execArgv = flags.filter(
    (flag, index) =>
      LOADER.test(flag) ||
      /^--(no-)?(experimental-|warnings|enable-source-maps)/.test(flag) ||
      (!flag.startsWith('-') && LOADER.test(flags[index - 1] ?? '')),
  );
  return { env: childEnv(), execArgv };
}
