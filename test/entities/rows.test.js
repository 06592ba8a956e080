import { readFileSync } from 'node:fs';
import { stateStore } from '@ipcm/protocol-sqlite';
import { Entity, Service } from '@ipcm/runtime';
import { expect } from 'chai';
import { eventually } from '../../packages/runtime/test/support/outcomes.js';
import { useStage } from '../../packages/runtime/test/support/stage.js';

// As the first layout had them. Never rewrite it: a change needs a new version and a new file.
const ROWS = JSON.parse(readFileSync(new URL('rows-1.json', import.meta.url), 'utf8'));

class Account extends Entity {
  static version = 3;
  state = { log: [] };

  append(value) {
    this.state.log.push(value);
  }
  fail(why) {
    this.append(why);
  }
  on_timer(name, payload) {
    this.append([name, payload]);
  }
  read() {
    return this.state.log;
  }
}

describe('the rows that entities stored in version 1', () => {
  const stage = useStage({ runIn: 'inline' });
  const row = (kind, key) => ROWS.find((each) => each.kind === kind && each.key === key);
  let bus, store, accounts;

  beforeEach(async () => {
    const route = stage.path('state.db');
    store = await stateStore.open({ route, service: 'accounts', options: {} });
    stage.after(() => store.close());
    // The cast that the receiver has on record, as if its sender had died before it heard so.
    const repeat = {
      ...row('cast', 'plain'),
      name: row('record', 'receiver').name.replace('cast ', ''),
      value: '{"key":"receiver","to":"accounts","method":"append","args":{"json":["first"]}}',
    };
    const put = [...ROWS, repeat].map((each) =>
      each.kind === 'timer' ? { ...each, due: 1 } : each,
    );
    await store.createLease('old');
    await store.commit({ lease: 'old', sequence: 1, validFor: 0, put, remove: [], release: [] });
    bus = await stage.bus();
    accounts = await stage.start(Account, { bus, name: 'accounts', store: route });
  });

  const logOf = (key, length) =>
    eventually(async () => {
      const log = await accounts.get(key).call.read();
      return log.length >= length && log;
    });

  it('give their states, and the results for their idempotency keys', async () => {
    const repeat = (key, idempotencyKey) =>
      accounts.get(key).with({ idempotencyKey }).call.append('again');
    expect(await repeat('rich\0', 'order-7')).to.eql({ length: 1, big: 1n });
    expect(await repeat('plain', 'k'.repeat(300))).to.eql({ length: 2, big: 1n });
    expect(await logOf('plain', 0)).to.eql(['text', 'long']);
    expect(await logOf('rich\0', 0)).to.eql([new Map([[new Date(5), Buffer.from('ab')]])]);
  });

  it('fire their timers, each in the shard where it was stored', async () => {
    expect(await logOf('timers', 2)).to.eql([
      ['once', new Set([1n])],
      ['tick', 7],
    ]);
    const { shard } = row('timer', 'timers');
    const [next, ...more] = await store.list({ kind: 'timer', shards: [shard], limit: 9 });
    expect([next.name, next.due % 86_400_000, more]).to.eql(['tick', 1, []]);
  });

  it('deliver their casts, but for one that is on record', async () => {
    const seen = [];
    class Auditor extends Service {
      record(value) {
        seen.push([value, { ...this.ctx.request.meta }]);
      }
    }
    await stage.start(Auditor, { bus, name: 'auditor' });
    const shards = [row('cast', 'plain').shard];
    await eventually(async () => !(await store.list({ kind: 'cast', shards, limit: 1 }))[0]);
    expect([seen, await logOf('receiver', 0)]).to.eql([[[2n, { user: 'ann' }]], ['first']]);
  });

  it('list their dead letter, which can be retried', async () => {
    const letter = await eventually(async () => (await bus.deadLetters())[0]);
    expect(letter).to.deep.include({
      key: 'mended',
      call: { method: 'fail', args: ['why'] },
      error: 'It is broken.',
    });
    await bus.retryDeadLetter(letter.id);
    expect(await logOf('mended', 1)).to.eql(['why']);
  });
});
