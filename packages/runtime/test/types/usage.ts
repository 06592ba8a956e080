// Only compiled, never run. Each @ts-expect-error is a mistake that the types must catch.
import { createReadStream } from 'node:fs';
import {
  attach,
  callback,
  type Callback,
  child,
  Entity,
  type Handle,
  type Message,
  type Peer,
  Service,
  type ServiceContext,
  type ServiceHooks,
  spawnBus,
  start,
  supervise,
  supervisor,
} from '@ipcm/runtime';

class Store extends Service implements ServiceHooks {
  static module = import.meta.url;
  static options = { runIn: 'thread', restart: 'permanent', signals: ['SIGHUP'] };
  size = 0;

  constructor(path: string, limit = 10) {
    super();
    this.size = path.length + limit;
  }

  on_start() {}
  handle_request(content: { key: string }, message: Message) {
    return content.key + message.from + this.ctx.request.id;
  }
  _internal() {}
  private secret() {}

  async get(key: string): Promise<number | undefined> {
    this.secret();
    return key.length;
  }
  loose() {
    return JSON.parse('1');
  }
  fail(): never {
    throw new Error();
  }
  *keys(prefix?: string) {
    yield prefix ?? 'a';
  }
  async *values() {
    yield 1;
  }

  async useContext() {
    const nested = await this.ctx.start(Store, { args: ['b.db'] });
    (await nested.call.get('a')) satisfies number | undefined;
    // @ts-expect-error a nested service needs its arguments too
    await this.ctx.start(Store);
    // @ts-expect-error a peer is typed
    await this.ctx.peer<Store>('store').call.get(1);
    const pool = this.ctx.pool<typeof import('../fixtures/tasks.ts')>('');
    (await pool.call.where()).pid satisfies number;
    // @ts-expect-error so is a pool
    await pool.call.spin(1);
    // @ts-expect-error and the callbacks of a hook
    this.ctx.hooks.on_pid.push((pid: string) => pid);
  }
}

class Narrow extends Service {
  static expose = ['shown'] as const;
  shown() {}
  hidden() {}
}

const store = await start(Store, { args: ['a.db'] });
(await store.call.get('a')) satisfies number | undefined;
(await store.with({ timeout: 5 }).all.get('a')) satisfies (number | undefined)[];
(await store.cast.get('a')) satisfies void;
await Promise.all([store.call.loose(), store.call.fail()]);
for await (const key of store.stream.keys()) key satisfies string;
for await (const value of store.stream.values()) value satisfies number;
store.on('exit', ({ reason }) => reason.length);
store satisfies Handle<Store>;
(await attach<Store>('', 'store')) satisfies Handle<typeof Store>;
await using bus = await spawnBus();
await using narrow = await start(Narrow, { bus });
await narrow.call.shown();
await (await start<Store>({ module: '', export: 'Store' })).call.get('a');

// @ts-expect-error a wrong method name
await store.call.gett('a');
// @ts-expect-error a wrong argument
await store.call.get(1);
// @ts-expect-error a missing argument
await store.cast.get();
// @ts-expect-error a wrong result type
(await store.call.get('a')) satisfies string;
// @ts-expect-error a missing await
store.call.get('a') satisfies number;
// @ts-expect-error a hook
await store.call.on_start();
// @ts-expect-error a hook
await store.call.handle_request({ key: '' }, {} as Message);
// @ts-expect-error an underscored method
await store.call._internal();
// @ts-expect-error a private method
await store.call.secret();
// @ts-expect-error a field
await store.call.size();
// @ts-expect-error a generator is streamed
await store.call.keys();
// @ts-expect-error a plain method is not
store.stream.get('a');
// @ts-expect-error a method outside of expose
await narrow.call.hidden();
// @ts-expect-error a wrong constructor argument
await start(Store, { args: [1] });
// @ts-expect-error missing constructor arguments
await start(Store);
// @ts-expect-error an argument too many
await start(Narrow, { args: [1] });
// @ts-expect-error a wrong option
await start(Narrow, { runIn: 'threads' });
// @ts-expect-error not a service
await start(Date);
// @ts-expect-error an unknown event
store.on('exitt', () => {});

class Room extends Service<{ said: string; closed: void }> {
  say(text: string) {
    this.ctx.emit('said', text + this.ctx.request.meta.user);
    this.ctx.emit('closed');
    // @ts-expect-error a wrong value
    this.ctx.emit('said', 1);
    // @ts-expect-error a missing value
    this.ctx.emit('said');
    // @ts-expect-error an event that is not declared
    this.ctx.emit('shouted', text);
  }
}
new Room() satisfies Service;
new Room().ctx satisfies ServiceContext;
const room = await start(Room);
room satisfies Handle<Room>;
await using said = await room.with({ meta: { user: 'a' } }).subscribe('said');
for await (const text of said) text satisfies string;
await (await attach('', 'room')).subscribe('anything');
// @ts-expect-error an event that is not declared
await room.subscribe('shouted');
// @ts-expect-error a service without events
await store.subscribe('said');
// @ts-expect-error meta holds strings
room.with({ meta: { n: 1 } });

class Account extends Service {
  deposit(amount: number) {
    return amount;
  }
  *history() {
    yield 1;
  }
  transfer(to: string, amount: number) {
    return this.ctx.peer<Account>(to).call.deposit(amount);
  }
  async audit(of: string) {
    const peer = this.ctx.peer<Account>(of);
    return [await peer.all.deposit(0), await peer.cast.deposit(0), peer.stream.history()] as const;
  }
  sibling(name: string) {
    return this.ctx.peer<Account>(name);
  }
  async load(
    rows: AsyncIterable<Uint8Array>,
    progress: (done: number) => void,
    ask?: Callback<[string], boolean>,
  ) {
    for await (const row of rows) progress(row.length);
    return ask?.('more?');
  }
  watch(room: Peer<Room>, anything?: unknown) {
    return [room.name, anything];
  }
}
const account = await start(Account);
(await account.call.transfer('b', 1)) satisfies number;
(await (await account.call.sibling('b')).call.deposit(1)) satisfies number;
await account.call.watch(room);
const progress = callback((done: number) => console.log(done));
await account.call.load(
  createReadStream(''),
  callback((done) => done.toFixed()),
);
await account.call.load(
  new Blob([]).stream(),
  progress,
  callback(async (text) => text === ''),
);
// Another serializer may drop or carry a bare function.
await account.call.load(createReadStream(''), () => {});
// @ts-expect-error a bare function where a Callback is declared
await account.call.load(createReadStream(''), progress, async () => true);
const [takesText, givesNumber] = [callback((text: string) => text), callback(() => 1)];
// @ts-expect-error a callback with the wrong parameter
await account.call.load(createReadStream(''), takesText);
// @ts-expect-error a callback with the wrong result
await account.call.load(createReadStream(''), progress, givesNumber);
// @ts-expect-error a handle to another service
await account.call.watch(store);

await account.call.watch(room, () => 'anything may be a function');

interface Shelf<Value> {
  put(key: string, value: Value, ...more: Value[]): void;
}
export const put = <Value>(shelf: Handle<Shelf<Value>>, value: Value) =>
  shelf.call.put('a', value, value);

const app = await supervise({
  children: {
    store: child(Store, { args: ['a.db'] }),
    inner: supervisor({ children: { narrow: child(Narrow) } }),
  },
});
(await app.children.store.call.get('a')) satisfies number | undefined;
await app.children.inner.children.narrow.call.shown();
// @ts-expect-error an unknown child
await app.children.stor.stop();
// @ts-expect-error a child's methods are typed
await app.children.store.call.get(1);
// @ts-expect-error and so are its arguments
child(Store, { args: [1] });

class Tally extends Entity<{ changed: number }> {
  state = { count: 0 };

  add(n: number): number {
    this.ctx.timers.set(this.ctx.key, { after: 1 });
    // @ts-expect-error: the event is a number
    this.ctx.emit('changed', 'text');
    return (this.state.count += n);
  }

  on_timer(): void {}

  static override migrate(old: { n: number }): { count: number } {
    return { count: old.n };
  }
}

const tally = (await start(Tally, { name: 'tally', store: 'memory' })).get('a');
(await tally.with({ idempotencyKey: 'x' }).call.add(1)) satisfies number;
for await (const count of await tally.subscribe('changed')) count satisfies number;
// @ts-expect-error: a hook cannot be called
await tally.call.on_timer();
// @ts-expect-error: a key is not a service
await tally.stop();
