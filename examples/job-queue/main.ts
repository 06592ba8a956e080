import { resolve } from 'node:path';
import { start } from '@ipcm/runtime';
import { program } from 'commander';
import { Compressor } from './compressor.ts';

program
  .description('Gzips files through a queue on disk. Kill it, and run it again to finish.')
  .argument('[files...]', 'files to add to the queue')
  .option('--queue <file>', 'where the queue is kept', 'jobs.db')
  .parse();

// The name and the file are what the next run finds the mailbox by.
const compressor = await start(Compressor, {
  name: 'compressor',
  protocol: 'sqlite',
  route: program.opts<{ queue: string }>().queue,
});

// A cast resolves once it is stored.
await Promise.all(program.args.map((file) => compressor.cast.compress(resolve(file))));
console.log(`Queued ${program.args.length} files.`);

// The mailbox is handled in order, so this is answered after every job, an earlier run's too.
const count = await compressor.with({ timeout: 0 }).call.count();
console.log(`Done: ${count} files in this run.`);
await compressor.stop();
