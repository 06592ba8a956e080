// The `ipcm` command. It exits with 0 for success, 1 for a failure and 2 for a wrong command line.
import { createRequire } from 'node:module';
import { hasCode } from '@ipcm/protocol-base';
import { CommanderError } from 'commander';
import { printFailure } from '../cli/output.ts';
import { program } from '../cli/program.ts';
import { stopAll } from '../platform/application.ts';

// The reader has all that it wants, as `head` does.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (!hasCode(error, 'EPIPE')) throw error;
    void stopAll().then(() => process.exit());
  });
}

try {
  const { version } = createRequire(import.meta.url)('@ipcm/runtime/package.json');
  await program(version).parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode && 2;
  else {
    process.exitCode = hasCode(error, 'ERR_IPCM_BAD_OPTION') ? 2 : 1;
    printFailure(error);
    await stopAll();
  }
}
