import { parseArgs } from 'node:util';
import { installPeers } from './harness/peers.js';
import { planOf } from './harness/plan.js';
import { runWorkload } from './harness/run.js';
import { Servers } from './harness/servers.js';
import { writeDocs } from './report/docs.js';
import { describeRun } from './report/setting.js';
import { resultTable, targetTable } from './report/tables.js';
import { verdictsOf } from './report/verdicts.js';
import { workloads } from './workloads.js';

const USAGE = `Usage: npm run bench -- [FILTER...] [--quick] [--rounds N] [--json] [--write]

  FILTER      a regular expression for WORKLOAD/CONTENDER, such as 'thread-256/(ipcm|piscina)'
  --quick     about a minute: short rounds, without the long workloads and the servers
  --rounds N  this many rounds of each workload
  --json      print one JSON document in place of the tables
  --write     rewrite the figures in bench/README.md and docs/performance.*; takes no filter

Workloads: ${workloads.map(({ name }) => name).join(', ')}`;

function readCommand() {
  const flag = { type: 'boolean' };
  const { values, positionals } = parseArgs({
    options: { quick: flag, json: flag, write: flag, help: flag, rounds: { type: 'string' } },
    allowPositionals: true,
  });
  if (!/^[1-9]\d*$/.test(values.rounds ?? 1)) throw new Error('--rounds takes a number from 1.');
  if (values.write && positionals.length > 0) throw new Error('--write takes no filter.');
  const filters = positionals.map((filter) => new RegExp(filter));
  const plan = planOf({ filters, quick: values.quick, rounds: Number(values.rounds) });
  if (plan.length === 0) throw new Error('Nothing matches the filter.');
  return { ...values, plan };
}

async function run({ plan, json, write }) {
  const print = (text) => json || console.log(`${text}\n`);
  installPeers();
  const setting = describeRun(process.argv.slice(2));
  print(setting.summary);

  const servers = new Servers();
  const results = [];
  for (const workload of plan) {
    const result = await runWorkload(workload, servers);
    results.push(result);
    print(`${result.name}: ${result.title} (${result.seconds} s)\n\n${resultTable(result)}`);
  }
  await servers.remove();

  const report = { format: 1, setting, results, targets: verdictsOf(results) };
  if (report.targets.length > 0) print(`Targets\n\n${targetTable(report.targets)}`);
  if (json) console.log(JSON.stringify(report, null, 2));

  const failures = results.flatMap((result) => result.failures);
  for (const failure of failures) console.error(failure);
  if (failures.length > 0) process.exitCode = 1;
  else if (write) await writeDocs(report);
}

// By default a signal would skip the exit listeners, which end the servers.
process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));

let command;
try {
  command = readCommand();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}
if (command.help) console.log(USAGE);
else await run(command);
