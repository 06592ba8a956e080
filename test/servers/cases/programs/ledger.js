import { readlinkSync, writeFileSync } from 'node:fs';
import { Service } from '@ipcm/runtime';

export class Ledger extends Service {
  static module = import.meta.url;
  #numbers = [];

  add(number) {
    this.#numbers.push(number);
  }

  numbers() {
    return this.#numbers;
  }

  echo(value) {
    return value;
  }

  label() {
    return process.env.LEDGER_LABEL;
  }

  namespaces() {
    return ['net', 'pid', 'mnt'].map((kind) => readlinkSync(`/proc/self/ns/${kind}`));
  }

  pid() {
    return process.pid;
  }

  /** Blocks the event loop until someone sends SIGCONT. */
  freeze() {
    process.kill(process.pid, 'SIGSTOP');
  }

  touchWhenAborted(path) {
    this.ctx.request.signal.addEventListener('abort', () => writeFileSync(path, ''));
    this.never();
  }

  never() {
    this.ctx.request.defer();
  }
}
