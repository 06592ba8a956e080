import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { IpcmError, PublicError, Service } from '@ipcm/runtime';
import { Journal } from './journal.js';
import { Ledger } from './ledger.js';
import { Plan } from './plan.js';

/** An application's own async context. Each handler enters it, and none may find it entered. */
export const userContext = new AsyncLocalStorage();

export const ITEMS = 40;

export const classOf = ({ entity }) => (entity ? Ledger : Actor);

/** Every ordinary service of a history. It does as each message says, and records that. */
export class Actor extends Service {
  static module = import.meta.url;
  #instance = `${this.ctx.name}#${randomUUID().slice(0, 6)}`;
  #relays = 0;
  #begun = 0;
  #args;
  #journal;
  #plan;
  #self;

  /**
   * `scaled` has the counts of replicas that are no longer those of the system.
   * `above` has the instances that this one is nested in.
   */
  constructor(path, system, scaled, above = []) {
    super();
    this.#args = [path, system, scaled, [...above, this.#instance]];
    this.#journal = new Journal(path);
    this.#plan = new Plan(system);
    this.#self = this.#plan.service(this.ctx.name);
  }

  async post_fork() {
    if (this.#self.startsLate && this.#self.above.length > 0) await sleep(150);
  }

  async on_start() {
    const { nested } = this.#self;
    if (nested) {
      const options = { ...this.#plan.optionsOf(nested), ...this.#args[2][nested.name] };
      const starting = this.ctx.start(classOf(nested), { ...options, args: this.#args });
      if (!nested.startsLate) await starting;
      else starting.catch(({ message }) => this.#write('nested start failed', { message }));
    }
    this.#write('started', { line: this.#args[3] });
  }

  on_cleanup(reason) {
    this.#write('cleanup', { reason });
  }

  on_general_message({ content: [id, work] }) {
    // An error in a hook would be a crash.
    return this.work(id, { ...work, throws: false });
  }

  work(id, work) {
    this.#begin(id);
    if (!work.defers) return this.#do(id, work);
    const reply = this.ctx.request.defer();
    this.#do(id, work).then(reply.resolve, reply.reject);
  }

  echo(id, size) {
    this.#begin(id);
    this.#write('finished', { id });
    return id.padEnd(size);
  }

  async *items(id, { isEndless, waits }) {
    const { signal } = this.ctx.request;
    this.#begin(id);
    try {
      if (waits) this.ctx.request.defer();
      for (let item = 0; item < ITEMS || (isEndless && !waits); item++) yield item;
      if (isEndless && !signal.aborted) await once(signal, 'abort');
    } finally {
      this.#write('freed', { id });
    }
  }

  async consume(id, { items, reads, ms, progress, peer }) {
    this.#begin(id);
    const answers = [];
    for await (const item of reads > 0 ? items : []) {
      if (ms) await sleep(ms);
      if (answers.push(await progress(item)) === reads) break;
    }
    this.#write('finished', { id });
    return { answers, peer };
  }

  longPoll(id) {
    const { signal } = this.ctx.request;
    this.#begin(id);
    signal.addEventListener('abort', () => this.#write('freed', { id }));
    this.ctx.request.defer();
  }

  hang() {
    return new Promise(() => {});
  }

  fail(how) {
    const crash = () => {
      throw new Error('A planned crash.');
    };
    const { runIn } = this.#self;
    if (how === 'end') this.ctx.end();
    // Inline, an uncaught error or an exit would be the host's.
    else if (runIn === 'inline') this.ctx.hooks.on_interval.push(crash);
    else if (how === 'throw') setImmediate(crash);
    else if (runIn === 'process') process.kill(process.pid, 'SIGKILL');
    else process.exit(1);
  }

  async #do(id, { ms, relay, throws, tellsOfReply }) {
    if (ms) await sleep(ms);
    const outcome = relay && (await this.#relay(id, relay));
    // Its own connection has been closed under it, so it has not finished by itself.
    if (outcome?.code === 'CLOSED') throw new IpcmError('ERR_IPCM_CLOSED', outcome.message);
    this.#write('finished', { id });
    if (tellsOfReply) setTimeout(() => this.#write('replied', { id }), 50);
    if (throws) throw new PublicError('A planned failure.');
    return id;
  }

  #relay(parent, { to, work }) {
    const id = `${parent}>${this.#instance}.${this.#relays++}`;
    const fields = { id, kind: 'call', from: this.#instance, to, throws: work.throws };
    return this.#journal.track(fields, () => this.ctx.peer(to).call.work(id, work));
  }

  #begin(id) {
    const { attempt, meta } = this.ctx.request;
    const count = this.#begun++;
    this.#write('began', { id, attempt, meta, count, found: userContext.getStore() });
    this.ctx.emit('began', { emitter: this.#instance, count });
    userContext.enterWith(id);
  }

  #write(type, fields) {
    this.#journal.write(type, { ...fields, service: this.ctx.name, instance: this.#instance });
  }
}
