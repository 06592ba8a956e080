import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

export const modules = fileURLToPath(new URL('../../../node_modules', import.meta.url));

/** One line, so that a script's own lines keep their numbers. */
const PRELUDE =
  "import * as harness from '@ipcm/testkit/harness'; import { fork } from 'node:child_process'; " +
  "import { once } from 'node:events'; import { Worker } from 'node:worker_threads'; " +
  'Object.assign(globalThis, harness); ';

export async function execute(command, args, { cwd, env, encoding } = {}) {
  const child = spawn(command, args, {
    cwd,
    // Reading extra certificates can take Node longer than all the rest of its start.
    env: {
      ...process.env,
      NODE_EXTRA_CA_CERTS: undefined,
      IPCM_HARNESS: '',
      IPCM_FORMATTER: '',
      ...env,
    },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const [stdout, stderr, [code]] = await Promise.all([
    text(child.stdout.setEncoding(encoding ?? 'utf8')),
    text(child.stderr),
    once(child, 'close'),
  ]);
  return { code, stdout, stderr };
}

/** Writes files into a throwaway project and runs Node there. `left` is what stays in its TMPDIR. */
export async function runProject(files, { args = ['main.js'], env, encoding } = {}) {
  const cwd = mkdtempSync(join(tmpdir(), 'testkit-'));
  try {
    const temporary = join(cwd, 'tmp');
    mkdirSync(temporary);
    symlinkSync(modules, join(cwd, 'node_modules'), 'junction');
    writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
    for (const [name, source] of Object.entries(files)) writeFileSync(join(cwd, name), source);
    const options = { cwd, encoding, env: { TMPDIR: temporary, ...env } };
    return { ...(await execute(process.execPath, args, options)), left: readdirSync(temporary) };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** As `runProject`, with the harness, `fork`, `once` and `Worker` in scope in every file. */
export function runScript(main, others = {}, options = {}) {
  const files = Object.entries({ 'main.js': main, ...others });
  return runProject(
    Object.fromEntries(files.map(([name, source]) => [name, PRELUDE + source])),
    options,
  );
}

/** The value of an expression, evaluated in a new process that has the harness. */
export async function evaluate(expression, others) {
  const { stdout, stderr } = await runScript(`console.log(JSON.stringify(${expression}));`, others);
  if (stderr) throw new Error(stderr);
  return JSON.parse(stdout);
}
