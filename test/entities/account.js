import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Entity, PublicError, Service } from '@ipcm/runtime';

/** An entity that does what a test asks, and writes down in `journal` what no rollback undoes. */
export class Account extends Entity {
  static module = import.meta.url;
  static options = { runIn: 'thread' };
  state = { balance: 0, log: [] };
  #journal;

  constructor(journal) {
    super();
    this.#journal = journal;
  }

  _note(text) {
    if (this.#journal) appendFileSync(this.#journal, `${this.ctx.key} ${text}\n`);
  }

  on_start() {
    this._note('wakes');
  }

  on_cleanup(reason) {
    this._note(`sleeps ${reason}`);
  }

  on_timer(name, payload) {
    this._note(`timer ${name}`);
    if (name === 'broken' && !existsSync(`${this.#journal}.mended`))
      throw new Error('it is broken');
    if (name === 'deadly') process.exit(1);
    this.state.log.push({ name, payload, at: Date.now() });
  }

  read() {
    return this.state;
  }

  add(amount) {
    this.ctx.emit('balance', this.state.balance + amount);
    return (this.state.balance += amount);
  }

  append(value) {
    this.state.log.push(value);
  }

  async appendSlowly(value) {
    const { log } = this.state;
    await sleep(1);
    this.state.log = [...log, value];
  }

  tell(name, key, method, ...args) {
    const peer = this.ctx.peer(name);
    void (key === undefined ? peer : peer.get(key)).cast[method](...args);
  }

  ask(key, method, ...args) {
    return this.ctx
      .peer(this.ctx.name)
      .get(key)
      .call[method](...args);
  }

  everythingThenThrow(other) {
    this.add(1000);
    this.tell(this.ctx.name, other, 'add', 1000);
    this.ctx.timers.set('never', { after: 0 });
    throw new PublicError('Changed my mind.');
  }

  setTimer(name, when, payload) {
    this.ctx.timers.set(name, when, payload);
  }

  clearTimer(name) {
    this.ctx.timers.clear(name);
  }

  remove() {
    this.ctx.remove();
  }

  spoil(how) {
    this.state.balance = -1;
    this.state.log.push(how === 'function' ? () => {} : 'x'.repeat(2 ** 20));
  }

  use(member) {
    return member === 'defer' ? this.ctx.request.defer() : this.ctx[member];
  }

  meta() {
    this.state.log.push({ ...this.ctx.request.meta });
  }

  fail() {
    this._note(`tries ${this.ctx.request.attempt}`);
    if (!existsSync(`${this.#journal}.mended`)) throw new Error('it is broken');
    this.state.balance++;
  }

  die() {
    this._note('dies');
    process.exit(1);
  }

  async gated(path) {
    this._note('waits');
    while (!existsSync(path)) await sleep(2);
    return ++this.state.balance;
  }

  addAfterBlocking(ms) {
    this._note('blocks');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    return this.add(1);
  }

  *countUp(to) {
    while (this.state.balance < to) yield ++this.state.balance;
  }

  where() {
    return `${process.pid} ${process.getBuiltinModule('node:worker_threads').threadId}`;
  }
}

export class AccountTwo extends Account {
  static module = import.meta.url;
  static version = 2;
  state = { cents: 0 };

  static migrate({ balance }, from) {
    if (balance < 0) throw new Error('it is overdrawn');
    return { cents: balance * 100, from };
  }

  touch() {
    this.state.cents++;
  }
}

export class Branch extends Service {
  static module = import.meta.url;

  constructor(store) {
    super();
    this.options = { name: 'accounts', replicas: 3, store };
  }

  async on_start() {
    await this.ctx.start(Account, { ...this.options, runIn: 'process' });
  }
}

export class Auditor extends Service {
  static module = import.meta.url;
  seen = [];

  record(value) {
    this.seen.push(value);
  }

  read() {
    return this.seen;
  }
}
