import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { start } from '@ipcm/runtime';
import { expect } from 'chai';

export const COMMAND = fileURLToPath(new URL('../../bin/ipcm.js', import.meta.url));
export const SERVICES = fileURLToPath(new URL('fixtures/services.js', import.meta.url));

/** Gives each test a temporary folder of its own, so that the command sees only that test's buses. */
export function useShell() {
  let outer, children, handles;
  const shell = {
    async start(Class, options) {
      handles.push(await start(Class, options));
      return handles.at(-1);
    },

    /** `done` gives all that the program printed, and `until` waits for a part of it. */
    spawn(program, args, env) {
      const child = spawn(program, args, { env: { ...process.env, ...env } });
      const printed = { stdout: '', stderr: '' };
      for (const name of Object.keys(printed))
        child[name].setEncoding('utf8').on('data', (text) => (printed[name] += text));
      const done = once(child, 'close').then(([code, signal]) => ({ ...printed, code, signal }));
      async function until(name, pattern) {
        while (!pattern.test(printed[name])) {
          const ended = await Promise.race([once(child[name], 'data').then(() => false), done]);
          if (ended) expect(printed[name], printed.stderr).to.match(pattern);
        }
        return printed[name];
      }
      children.push({ child, done });
      return { child, done, until };
    },

    launch: (args, env) => shell.spawn(process.execPath, [COMMAND, ...args], env),
    ipcm: (...args) => shell.launch(args).done,

    async json(...args) {
      const { stdout, stderr, code } = await shell.ipcm(...args, '--json');
      expect({ stderr, code }).to.deep.equal({ stderr: '', code: 0 });
      return JSON.parse(stdout);
    },
  };

  beforeEach(() => {
    [outer, children, handles] = [tmpdir(), [], []];
    process.env.TMPDIR = shell.folder = mkdtempSync(join(outer, 'cli-'));
  });

  afterEach(async () => {
    for (const { child, done } of children) await (child.kill(), done);
    for (const handle of handles) await handle.kill();
    process.env.TMPDIR = outer;
    rmSync(shell.folder, { recursive: true });
  });

  return shell;
}
