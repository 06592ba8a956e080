import { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { callback } from '@ipcm/runtime';
import { ITEMS } from './actor.js';
import { KEYS } from './ledger.js';

const times = (count, run) => Promise.all(Array.from({ length: count }, run));
const blockFor = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/**
 * The services that a kind of step can apply to, where that is not all but the entities.
 * A service that shares the program's thread cannot answer while that is blocked.
 */
export const TARGETS = {
  reload: ({ runIn }) => runIn !== 'inline',
  block: ({ runIn, entity }) => runIn !== 'inline' && !entity,
  book: ({ entity }) => Boolean(entity),
  stop: () => true,
  kill: () => true,
  // Inline, an entity has no way to crash but with its host.
  fail: ({ runIn, entity }) => runIn !== 'inline' || !entity,
  scale: ({ nested }) => !nested,
  close: ({ name }, app) => app.attachedNames.includes(name),
};

/** The kinds that the next step always waits for, and those that an open stream can hold up. */
export const EXCLUSIVE = ['scale', 'block'];
export const LINGERING = ['reload', 'stream', 'longPoll'];

/**
 * Performs each kind of step. `ask(kind, send, fields)` records a request and its outcome.
 * `leaving` aborts once the rest of the run has settled.
 */
export const STEPS = {
  call: ({ work, count }, { ask, handle }) =>
    times(count, () => ask('call', (id) => handle.call.work(id, work), { throws: work.throws })),

  cast: ({ work, count }, { ask, handle }) =>
    times(count, () => ask('cast', (id) => handle.cast.work(id, work))),

  send: ({ work, count }, { ask, handle }) =>
    times(count, () => ask('cast', (id) => handle.send([id, work]))),

  all: ({ work }, { ask, handle }) =>
    ask('all', (id) => handle.all.work(id, work), { throws: work.throws, key: undefined }),

  async series({ isBig }, { ask, handle }) {
    const echo = async (id) => (await handle.call.echo(id, isBig ? 100_000 : 0)).trim();
    for (let count = 0; count < 12; count++) if (!(await ask('call', echo)).ok) return;
  },

  /** More than a hurried stop has time for, with a call behind it. */
  backlog: (_step, tools) =>
    Promise.all([
      STEPS.cast({ work: { ms: 50 }, count: 16 }, tools),
      STEPS.call({ work: {}, count: 1 }, tools),
    ]),

  cancel({ work, by, after }, { ask, handle }) {
    const controller = new AbortController();
    const settings = by === 'signal' ? { signal: controller.signal } : { timeout: after };
    const fields = { throws: work.throws, givesUp: true };
    return Promise.all([
      ask('call', (id) => handle.with(settings).call.work(id, work), fields),
      sleep(after).then(() => controller.abort()),
    ]);
  },

  stream: ({ reader, waits }, { ask, handle, leaving }) =>
    ask('stream', async (id) => {
      const items = [];
      const stream = handle.stream.items(id, { isEndless: reader !== 'finishes', waits });
      for await (const item of stream) {
        if (items.push(item) === 3 && reader === 'stays') await leaving.whenAborted;
        if (items.length === { leaves: 3, stays: ITEMS }[reader]) break;
      }
      return { items, expected: reader === 'leaves' ? 3 : ITEMS };
    }),

  /** A call with a stream, a callback and a handle. Its result holds what each of them gave. */
  upload: ({ reads, ms }, { ask, handle, app: { journal } }) =>
    ask(
      'call',
      async (id) => {
        const items = Readable.from(Array(ITEMS).keys());
        items.once('close', () => journal.write('source closed', { id }));
        let next = 0;
        const progress = callback((item) => (item === next++ ? id : 'out of order'));
        const { answers, peer } = await handle.call.consume(id, {
          items,
          reads,
          ms,
          progress,
          peer: handle,
        });
        await peer.close();
        return answers.length === reads && peer.name === handle.name ? answers : 'wrong';
      },
      { uploads: true },
    ),

  subscribe: (_step, { ask, handle, app }) =>
    ask('subscribe', async (id) => {
      const events = await handle.subscribe('began');
      const listen = async () => {
        for await (const event of events) app.journal.write('heard', { id, ...event });
      };
      const end = ({ code, message } = {}) =>
        app.journal.write('unsubscribed', { id, code, message });
      app.listening.push(listen().then(end, end));
    }),

  /** Each call is made a second time, whatever has become of the first. */
  book({ bookings }, { ask, handle }) {
    const book = async ({ isCast, ...booking }) => {
      const account = handle.get(booking.account);
      if (isCast) return ask('book by cast', (id) => account.cast.book(id, booking), booking);
      let of;
      const call = () => account.with({ idempotencyKey: of }).call.book(of, booking);
      await ask('book', (id) => call((of = id)), booking);
      await ask('repeat', call, { of, throws: booking.throws });
    };
    return Promise.all(bookings.map(book));
  },

  longPoll: (_step, { ask, handle, leaving: { signal } }) =>
    ask('longPoll', (id) => handle.with({ signal, timeout: 0 }).call.longPoll(id), {
      givesUp: true,
    }),

  close: (_step, { app, service }) => app.closeHandle(service.name),

  /** Blocks the caller past the timeout of a call that is answered meanwhile. */
  async block(_step, { ask, handle, app: { journal } }) {
    let id;
    const work = { ms: 30, tellsOfReply: true };
    const send = (given) => handle.with({ timeout: 200 }).call.work((id = given), work);
    const call = ask('call', send, { givesUp: true });
    await sleep(10).then(nextTurn);
    const hasReplied = () => journal.read().some((e) => e.type === 'replied' && e.id === id);
    for (let looks = 0; looks < 10 && !hasReplied(); looks++) blockFor(30);
    const wasAnswered = hasReplied();
    blockFor(300);
    journal.write('unblocked', { id, wasAnswered });
    await call;
  },

  reload: (_step, { ask, handle }) => ask('reload', () => handle.reload()),

  stop({ isStuck, isAttached }, { ask, handle, app, service }) {
    // Only the handle that started it is sure to stop the very instance that hangs.
    if (isStuck && app.plan.isHurried && !isAttached && service.above.length === 0)
      handle.call.hang().catch(() => {});
    return ask('stop', () => handle.stop());
  },

  kill: (_step, { ask, handle }) => ask('kill', () => handle.kill()),

  fail({ how, to }, { ask, handle, service: { entity, runIn } }) {
    if (!entity) return ask('fail', () => handle.call.fail(how), { how });
    // An entity cannot end its host in order.
    const harsh = how === 'end' ? 'die' : how;
    return ask('fail', () => handle.get(KEYS[to % KEYS.length]).call.fail(harsh, runIn), {
      how: harsh,
    });
  },

  async scale({ replicas }, { app, service }) {
    await app.stop();
    app.scaled = { ...app.scaled, [service.name]: { replicas } };
    await app.start();
  },
};
