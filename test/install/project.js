import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';

export const checkout = fileURLToPath(new URL('../..', import.meta.url));
export const manifestOf = (folder) =>
  JSON.parse(fs.readFileSync(join(folder, 'package.json'), 'utf8'));
export const tool = (name) => join(checkout, 'node_modules/.bin', name);

// `npm run` points these at the checkout, where a project would find what it has not installed.
const { npm_config_local_prefix: _prefix, NODE_PATH: _modules, ...env } = process.env;
env.PATH = env.PATH.split(':')
  .filter((folder) => !folder.includes('node_modules'))
  .join(':');
// An install from git may compile better-sqlite3, which it never uses. Unoptimised, that is far quicker.
env.CFLAGS = env.CXXFLAGS = '-O0';

export async function run(cwd, command, ...args) {
  const options = { cwd, env, maxBuffer: 2 ** 26, timeout: 590_000 };
  const { stdout } = await promisify(execFile)(command, args, options).catch((error) => {
    throw new Error(error.message + error.stdout);
  });
  return stdout;
}

export function npmInstall(cwd, ...specs) {
  return run(cwd, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...specs);
}

/** Copies one of `projects/` to a new folder. */
export function newProject(parent, kind) {
  const folder = fs.mkdtempSync(join(parent, `${kind} `));
  fs.cpSync(new URL(`projects/${kind}`, import.meta.url), folder, { recursive: true });
  return folder;
}

export async function expectServicesToRun(folder, main = 'main.js') {
  const lines = (await run(folder, process.execPath, main)).trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line))).to.deep.equal([
    { square: 49, isMainThread: true },
    { square: 49, isMainThread: false },
  ]);
}

export async function expectTypesToHold(folder) {
  await run(folder, tool('tsc'));
  await expectServicesToRun(folder, 'dist/main.js');
}

export async function expectCommandsToRun(folder) {
  const version = await run(folder, 'node_modules/.bin/ipcm', '--version');
  expect(version.trim()).to.equal(manifestOf(checkout).version);
  expectPass(
    await run(folder, 'node_modules/.bin/ipcm-testkit', 'unix-socket', '--only', 'generic'),
  );
}

export function expectPass(tap) {
  expect(tap).to.match(/^ok \d+ (?!.*# SKIP)/im);
  expect(tap).not.to.match(/^not ok/m);
}

/** The paths of all files that are installed. */
export const installedFiles = (folder) =>
  fs.readdirSync(join(folder, 'node_modules'), { recursive: true });

export const NATIVE_OR_DRIVER =
  /(^|\/)(binding\.gyp|(better-sqlite3|pg|mysql2|ioredis|@nats-io\/[^/]+)\/package\.json)$/;
