import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { EventEmitter, on } from 'node:events';
import { appendFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Service } from '@ipcm/runtime';

export const userContext = new AsyncLocalStorage();

/** Holds the whole thread, as a long computation does. */
export function blockUntil(holds) {
  const deadline = Date.now() + 30_000;
  while (!holds()) {
    if (Date.now() > deadline) throw new Error(`This never came true: ${holds}`);
    blockFor(5);
  }
}

export const blockFor = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/**
 * A service that writes what it does to the stage's journal. A gate is a file in the stage's folder.
 * Its quirks are the services `nested` in it, a `forkGate`, and what it does `atStart` and `atCleanup`.
 * Once the gate `new code` is open, `newlyNested` takes the place of `nested`.
 */
export class Subject extends Service {
  static module = import.meta.url;
  #id = randomUUID();
  #events = new EventEmitter();
  #seen = [];
  #folder;
  #quirks;

  constructor(folder, quirks = {}) {
    super();
    this.#folder = folder;
    this.#quirks = quirks;
  }

  async post_fork() {
    if (this.#quirks.forkGate) await this.#pass(this.#quirks.forkGate);
  }

  async on_start() {
    const { nested = [], atStart } = this.#quirks;
    const isNewCode = this.#quirks.newlyNested && existsSync(join(this.#folder, 'new code'));
    for (const { isAwaited = true, ...options } of isNewCode ? this.#quirks.newlyNested : nested) {
      const starting = this.nest(options);
      if (isAwaited) await starting;
    }
    this.note('started');
    if (atStart) await this[atStart[0]](...atStart.slice(1));
  }

  async on_cleanup(reason) {
    const { atCleanup } = this.#quirks;
    if (atCleanup) await this[atCleanup[0]](...atCleanup.slice(1));
    this.note(`cleanup ${reason}`);
  }

  on_general_message({ content }) {
    this.record(content);
  }

  handle_request(content) {
    this.record(content);
  }

  note(text) {
    appendFileSync(join(this.#folder, 'journal'), `${this.ctx.name} ${text}\n`);
  }

  async nest({ quirks, ...options }) {
    await this.ctx.start(Subject, { runIn: 'inline', ...options, args: [this.#folder, quirks] });
  }

  /** Runs another method if a gate is open, as new code would. */
  onlyIf(gate, method, ...args) {
    if (existsSync(join(this.#folder, gate))) return this[method](...args);
  }

  id() {
    return this.#id;
  }

  echo(value) {
    return value;
  }

  record(value) {
    this.#seen.push(value);
  }

  recorded() {
    return this.#seen;
  }

  /** Runs other methods, each given with its arguments, and gives the last result. */
  async job(label, ...actions) {
    this.note(`began ${label} #${this.ctx.request.attempt}`);
    let result;
    for (const [method, ...args] of actions) {
      result = this[method](...args);
      if (result instanceof Promise) result = await result;
    }
    this.note(`finished ${label}`);
    return result;
  }

  deferredJob(...args) {
    const reply = this.ctx.request.defer();
    this.job(...args).then(reply.resolve, reply.reject);
  }

  wait(gate) {
    return this.#pass(gate);
  }

  noteAndWait(text, gate) {
    this.note(text);
    return this.#pass(gate);
  }

  askThenOpen(gate, ...call) {
    return this.ask(...call).finally(() => appendFileSync(join(this.#folder, gate), ''));
  }

  hang() {
    this.note('hangs');
    return new Promise(() => {});
  }

  sleep(ms) {
    return sleep(ms);
  }

  block(gate) {
    blockUntil(() => existsSync(join(this.#folder, gate)));
  }

  ask(name, method, ...args) {
    return this.ctx.peer(name).call[method](...args);
  }

  askWith(settings, name, method) {
    return this.ctx.peer(name).with(settings).call[method]();
  }

  tellWith(settings, name, text) {
    return this.ctx.peer(name).with(settings).cast.note(text);
  }

  leaveOpen(...call) {
    this.ask(...call).catch(() => {});
  }

  /** Does not wait for the bus to take them. */
  tell(name, ...texts) {
    for (const text of texts) void this.ctx.peer(name).cast.note(text);
  }

  /** Throws outside any handler, once the gate is open. */
  crashAt(gate) {
    void this.#pass(gate).then(() => Promise.reject(new Error('an unrelated crash')));
  }

  finish() {
    this.ctx.end();
  }

  *count() {
    try {
      for (let item = 0; ; item++) yield item;
    } finally {
      this.note('stream closed');
    }
  }

  async *listen({ defers }) {
    const { signal } = this.ctx.request;
    if (defers) this.ctx.request.defer();
    const events = on(this.#events, 'said', { signal });
    this.note('listening');
    try {
      for await (const [text] of events) yield text;
    } finally {
      this.note('stream closed');
    }
  }

  say(text) {
    this.#events.emit('said', text);
  }

  longPoll() {
    const { signal } = this.ctx.request;
    this.ctx.request.defer();
    this.note('polled');
    if (signal.aborted) this.note('poll dropped');
    else signal.addEventListener('abort', () => this.note('poll dropped'));
  }

  /** Leaves a stream and a deferred reply open at another service. */
  async subscribe(name) {
    this.leaveOpen(name, 'longPoll');
    await this.ctx.peer(name).stream.count().next();
  }

  async enterContext(value) {
    const found = userContext.getStore();
    userContext.enterWith(value);
    await sleep(1);
    return found;
  }

  async spawnMany(count) {
    for (let spawned = 0; spawned < count; spawned++)
      await new Promise((resolve) =>
        this.ctx.spawn('true', [], { stdio: 'ignore' }).on('exit', resolve),
      );
  }

  on_pid() {}

  async outwaitTask(timeout) {
    const pool = this.ctx.pool(import.meta.url, { maxThreads: 1 });
    const marker = join(this.#folder, 'task');
    await pool.call.touch(`${marker}-first`);
    const task = pool.with({ timeout }).call.touch(marker);
    await new Promise(setImmediate);
    blockUntil(() => existsSync(marker));
    blockFor(timeout);
    return task;
  }

  async #pass(gate) {
    // An inline service that was killed has nobody to open its gates.
    while (!existsSync(join(this.#folder, gate)) && existsSync(this.#folder)) await sleep(5);
  }
}

/** A task for a pool. The file appears after its result has left. */
export function touch(path) {
  setTimeout(() => appendFileSync(path, ''), 20);
  return 'touched';
}
