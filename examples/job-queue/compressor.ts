import { createReadStream, createWriteStream } from 'node:fs';
import { rename } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { Service } from '@ipcm/runtime';

export class Compressor extends Service {
  static module = import.meta.url;
  #count = 0;

  // A job that was cut short runs again, so it writes under another name until it is whole.
  async compress(path: string): Promise<void> {
    await pipeline(createReadStream(path), createGzip(), createWriteStream(`${path}.gz.part`));
    await rename(`${path}.gz.part`, `${path}.gz`);
    this.#count++;
    console.log(`Compressed ${path}`);
  }

  count(): number {
    return this.#count;
  }
}
