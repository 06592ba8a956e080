import { Service } from '@ipcm/runtime';

export function shout(text) {
  console.log(text);
  return text;
}

export class Probe extends Service {
  static module = import.meta.url;
  #nested;
  #pool;

  echo(value) {
    return value;
  }

  where() {
    return {
      pid: process.pid,
      cwd: process.cwd(),
      mark: process.env.MARK,
      flags: process.execArgv,
    };
  }

  print(text) {
    console.log(text);
    console.error(text);
    this.ctx.debug('debug');
  }

  /** Starts a nested service, and gives its pid. */
  async nest(runIn) {
    this.#nested = await this.ctx.start(Probe, { runIn, name: `${this.ctx.name}-nested` });
    return this.#nested.servicePid;
  }

  askNested(method, ...args) {
    return this.#nested.call[method](...args);
  }

  askPeer(name) {
    return this.ctx.peer(name).call.echo('peer');
  }

  inPool(text) {
    return this.ctx.pool(import.meta.url, { maxThreads: 1 }).call.shout(text);
  }

  /** It starts no thread before its first task. */
  openPool() {
    this.#pool = this.ctx.pool(import.meta.url, { minThreads: 0, maxThreads: 1 });
  }

  inOpenPool(text) {
    return this.#pool.call.shout(text);
  }

  inWorker(text, runIn) {
    return this.ctx.worker(`w-${runIn}`, import.meta.url, { export: 'shout', args: [text], runIn })
      .result;
  }

  die() {
    process.exit(3);
  }

  on_cleanup(reason) {
    if (process.env.TELL_CLEANUP) console.log(`${this.ctx.name} ${reason}`);
  }
}
