import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { eventually } from './outcomes.js';

const modules = fileURLToPath(new URL('../../../../node_modules', import.meta.url));

/** The lines with which a program gets the runtime and the fixtures. */
export const PRELUDE = `
import * as ipcm from '@ipcm/runtime';
import { Probe } from ${JSON.stringify(new URL('../fixtures/dist/probe.js', import.meta.url))};
const { start, attach, spawnBus, supervise, child, Service, isMain } = ipcm;
`;

/** Makes the stage's folder a project that has the runtime installed, and a temporary folder of its own. */
export function asProject(stage) {
  if (readdirSync(stage.folder).includes('node_modules')) return;
  symlinkSync(modules, stage.path('node_modules'));
  mkdirSync(stage.path('tmp'));
  stage.write('package.json', '{ "type": "module" }');
}

/** Runs Node in the stage's folder, as the leader of a process group, as a shell would. */
export function runNode(stage, args, env = {}) {
  asProject(stage);
  const child = spawn(process.execPath, args, {
    cwd: stage.folder,
    env: { ...process.env, TMPDIR: stage.path('tmp'), ...env },
    detached: true,
    stdio: ['pipe', 'pipe', 'pipe'],
  });
  const program = { child, pid: child.pid, stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (program[name] += text));
  const closed = once(child, 'close');
  program.exited = once(child, 'exit').then(([code, signal]) => ({ code, signal }));
  program.ended = closed.then(([code, signal]) => ({
    code,
    signal,
    stdout: program.stdout,
    stderr: program.stderr,
  }));
  program.printed = (pattern) => eventually(() => pattern.exec(program.stdout));
  stage.after(() => (child.kill('SIGKILL'), closed));
  return program;
}

export function runProgram(stage, source, flags = [], env = {}) {
  return runNode(stage, [...flags, stage.write('main.js', PRELUDE + source)], env);
}

export const leftInTmp = (stage) =>
  readdirSync(stage.path('tmp')).filter((name) => name.startsWith('ipcm'));
