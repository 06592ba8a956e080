// Finds the files that have the same content, with three services:
//
//   scanner (a process)        walks the folder
//   └─ hasher (nested in it)   hashes on a pool of threads
//   ledger (a thread)          groups the files by their hashes
import { start } from '@ipcm/runtime';
import { readCommandLine } from './command-line.ts';
import { type Group, Ledger } from './ledger.ts';
import { ProgressLine } from './progress-line.ts';
import { jsonReport, shortReport } from './report.ts';
import { Scanner } from './scanner.ts';

const { folder, json } = readCommandLine();

await using ledger = await start(Ledger, { name: 'ledger', runIn: 'thread' });
await using scanner = await start(Scanner, { name: 'scanner' });

const line = new ProgressLine();
for await (const progress of scanner.stream.scan(folder)) line.show(progress);
line.clear();

const groups: Group[] = [];
for await (const group of ledger.stream.duplicates()) groups.push(group);

console.log(json ? jsonReport(groups) : shortReport(groups, folder));
