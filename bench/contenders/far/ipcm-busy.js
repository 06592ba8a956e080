import { createHash } from 'node:crypto';
import { Service } from '@ipcm/runtime';

const block = Buffer.alloc(2 ** 17);

/** Needs a core for each call, and so shows whether a neighbour's polling takes it away. */
export class Busy extends Service {
  static module = import.meta.url;

  echo(value) {
    createHash('sha256').update(block).digest();
    return value;
  }
}
