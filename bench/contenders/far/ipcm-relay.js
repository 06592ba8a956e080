import { Service } from '@ipcm/runtime';
import { Echo } from './ipcm-echo.js';

export class Relay extends Service {
  static module = import.meta.url;
  #next;

  async on_start() {
    this.#next = await this.ctx.start(Echo);
  }

  echo(value) {
    return this.#next.call.echo(value);
  }
}
