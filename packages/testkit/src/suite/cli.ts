import { Command } from 'commander';
import { ADDRESS_VARIABLE } from '../harness/address.ts';
import { runAll } from './protocol-suite.ts';
import type { SuiteOptions } from './runner/job.ts';

// The command prints its own results, even when a test of the harness has started it.
delete process.env[ADDRESS_VARIABLE];

const command = new Command('ipcm-testkit')
  .description('Runs the conformance suite on a protocol, and prints TAP.')
  .argument('<protocol>', 'a short name such as sqlite, a package name, or a path')
  .option('--route <route>', 'where the bus is: a path or a URL (default: $IPCM_ROUTE)')
  .option('--options <json>', "the protocol's options", parseOptions)
  .option('--only <pattern>', 'run the cases whose names match this regular expression')
  .option('--timeout <ms>', 'the time limit of one case (default: 60000)', Number)
  .option('--concurrency <n>', 'how many cases run at once (default: 3)', Number)
  .action(async (protocol: string, options: SuiteOptions) => {
    await runAll({ protocol, route: process.env.IPCM_ROUTE || undefined, ...options });
  });

await command.parseAsync().catch((error: Error) => command.error(`error: ${error.message}`));

// Both commander and JSON.parse would quote the text, which may hold a password.
function parseOptions(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(`--options takes JSON, such as '{"durable":true}'.`);
  }
}
