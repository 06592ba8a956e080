// Runs the groups of tests side by side, each in a mocha of its own, then checks that they left nothing.
// `npm test -- runtime servers` runs only those groups.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';

const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
const runtime = (...folders) =>
  folders.map((folder) => `packages/runtime/test/${folder}/**/*.test.js`);
const OTHER_THAN_CONFORMANCE = '!(conformance).test.js';
const SERVERS = 'postgres|mysql|redis|nats';

// The longest first. `extra` groups run only when they are named.
const GROUPS = {
  conformance: { files: ['{packages/protocols,examples}/*/test/conformance.test.js'] },
  lifecycle: { files: runtime('lifecycle', 'placement', 'platform', 'supervision') },
  servers: { files: [`packages/protocols/@(${SERVERS})/test/${OTHER_THAN_CONFORMANCE}`] },
  runtime: { files: runtime('!(history|lifecycle|placement|platform|supervision)') },
  entities: { files: ['test/entities/*.test.js'] },
  testkit: {
    files: ['packages/testkit/test/**/*.test.js', `examples/**/test/${OTHER_THAN_CONFORMANCE}`],
  },
  protocols: { files: [`packages/protocols/!(${SERVERS})/test/${OTHER_THAN_CONFORMANCE}`] },
  history: { files: runtime('history') },
  opentelemetry: { files: ['packages/opentelemetry/test/*.test.js'] },
  docs: { files: ['test/docs/*.test.js'], extra: true },
  tsx: {
    files: runtime('calls', 'service', 'placement', 'workers'),
    flags: ['--import=tsx', '--conditions=typescript'],
    extra: true,
  },
  stripped: { files: runtime('*'), flags: ['--conditions=typescript'], extra: true },
  soak: {
    files: [
      'supervision/chaos',
      'service/overload',
      'platform/leaks',
      'calls/leaks',
      'history/history',
    ]
      .map((name) => `packages/runtime/test/${name}.test.js`)
      .concat('test/entities/bank.test.js'),
    env: {
      IPCM_CHAOS_KILLS: '200',
      IPCM_OVERLOAD_CASTS: '2500000',
      IPCM_LEAK_STARTS: '1000',
      IPCM_LEAK_CALLBACKS: '100000',
      IPCM_LEAK_SUBSCRIBERS: '1000',
      IPCM_BANK_FAULTS: '200',
      IPCM_HISTORY_SEEDS: process.env.IPCM_HISTORY_SEEDS ?? '1-500',
    },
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
const failures = [];

async function run(name, { files, flags = [], env }) {
  const child = spawn(process.execPath, [...flags, mocha, '--no-color', ...files], {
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
  const report = /^ {2}\d+ failing$.*/ms.exec(output)?.[0] ?? output.slice(-2000);
  failures.push(`=== ${name} has failed (${signal ?? `exit code ${code}`}) ===\n${report}`);
  process.exitCode = 1;
}

const waiting =
  asked.length > 0 ? asked : Object.keys(GROUPS).filter((name) => !GROUPS[name].extra);
console.log(`Running ${waiting.join(', ')}. Each group prints when it is done.`);
// One more than the cores, since most groups spend a part of their time waiting.
await Promise.all(
  Array.from({ length: availableParallelism() + 1 }, async () => {
    for (let name; (name = waiting.shift());) await run(name, GROUPS[name]);
  }),
);
await run('leftovers', { files: ['test/leftovers.js'] });
rmSync(folder, { recursive: true, force: true });
// Again at the end, where they are not lost among the other groups' lines.
for (const failure of failures) console.log(failure);
console.log(`${totals.passing} passed, ${totals.failing} failed, ${totals.pending} skipped`);
