// A program of its own that serves a Ledger. It reads its settings from stdin, and ends with it.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { spawnBus, start } from '@ipcm/runtime';
import { Ledger } from './ledger.js';

const lines = createInterface(process.stdin);
const [settings] = await once(lines, 'line');
const { bus, service, folder } = JSON.parse(settings);
process.env.TMPDIR = folder;
await start(Ledger, { ...service, bus: await spawnBus(bus) });
console.log('serving');
await once(lines, 'close');
process.exit();
