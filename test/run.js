// Runs the groups of tests side by side, each in a mocha of its own, then checks that they left nothing.
// `npm test -- runtime tsx` runs only those groups.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';

const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
const runtime = (...folders) =>
  folders.map((folder) => `packages/runtime/test/${folder}/**/*.test.js`);
const protocols = (...names) => names.map((name) => `packages/protocols/${name}/test/**/*.test.js`);
const UNDER_TSX = ['--import=tsx', '--conditions=typescript'];

// The longest first. `extra` groups run only when they are named.
const GROUPS = {
  runtime: { files: runtime('*') },
  brokers: { files: protocols('redis', 'nats') },
  servers: { files: protocols('postgres', 'mysql') },
  protocols: { files: protocols('!(postgres|mysql|redis|nats)') },
  tsx: {
    files: ['calls/calls', 'service/hooks', 'workers/workers'].map(
      (name) => `packages/runtime/test/${name}.test.js`,
    ),
    flags: UNDER_TSX,
  },
  testkit: {
    files: [
      'packages/testkit/test/**/*.test.js',
      'examples/**/test/**/*.test.js',
      'test/docs/*.test.js',
    ],
  },
  'tsx-all': {
    files: runtime('calls', 'service', 'placement', 'workers'),
    flags: UNDER_TSX,
    extra: true,
  },
  stripped: { files: runtime('*'), flags: ['--conditions=typescript'], extra: true },
  soak: {
    files: ['packages/runtime/test/supervision/chaos.test.js'],
    env: { IPCM_CHAOS_KILLS: '200' },
    extra: true,
  },
};

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !Object.hasOwn(GROUPS, name));
if (unknown)
  throw new Error(`There is no group ${unknown}. Choose from: ${Object.keys(GROUPS).join(', ')}.`);

const folder = mkdtempSync(join(tmpdir(), 'tests-'));
// A throwaway PostgreSQL runs as another user.
chmodSync(folder, 0o1777);
// Reading extra certificates can double the start of each of the thousands of processes.
const { NODE_EXTRA_CA_CERTS: _certificates, ...inherited } = process.env;
const totals = { passing: 0, failing: 0, pending: 0 };

async function run(name, { files, flags = [], env }) {
  const child = spawn(process.execPath, [...flags, mocha, ...files], {
    env: { ...inherited, ...env, TMPDIR: folder, IPCM_TEST_RUN: folder },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text) => (output += text));
  const [code, signal] = await once(child, 'close');
  console.log(`\n=== ${name} ===\n${output}`);
  for (const [, count, kind] of output.matchAll(/^ {2}(\d+) (passing|failing|pending)\b/gm))
    totals[kind] += Number(count);
  if (code === 0) return;
  console.log(`The group ${name} has failed (${signal ?? `exit code ${code}`}).`);
  process.exitCode = 1;
}

const waiting =
  asked.length > 0 ? asked : Object.keys(GROUPS).filter((name) => !GROUPS[name].extra);
console.log(`Running ${waiting.join(', ')}. Each group prints when it is done.`);
await Promise.all(
  Array.from({ length: availableParallelism() }, async () => {
    for (let name; (name = waiting.shift());) await run(name, GROUPS[name]);
  }),
);
await run('leftovers', { files: ['test/leftovers.js'] });
rmSync(folder, { recursive: true, force: true });
console.log(`${totals.passing} passed, ${totals.failing} failed, ${totals.pending} skipped`);
