import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { Service } from '@ipcm/runtime';
import { stateStore } from '@ipcm/protocol-sqlite';
import { expect } from 'chai';
import { eventually, range } from '../../packages/runtime/test/support/outcomes.js';
import { useStage } from '../../packages/runtime/test/support/stage.js';
import { Account } from './account.js';

describe('an entity whose store is in trouble', () => {
  const stage = useStage();
  const open = (options) =>
    stage.start(Account, { name: 'accounts', store: stage.path('state.db'), ...options });

  it('applies a commit once, though it or its reply is lost', async () => {
    const protocol = new URL('forgetful-store.js', import.meta.url).href;
    const accounts = await open({ store: { protocol, route: stage.path('state.db') } });
    for (const n of range(5)) await accounts.get('a').call.tell('accounts', 'b', 'append', n);
    await eventually(async () => (await accounts.get('b').call.read()).log.includes(4));
    await accounts.kill();
    expect((await (await open()).get('b').call.read()).log).to.eql(range(5));
  });

  describe('and refuses commits for a while', () => {
    const protocol = new URL('refusing-store.js', import.meta.url).href;
    const openRefusing = (bus) =>
      open({ bus, runIn: 'inline', store: { protocol, route: stage.path('state.db') } });
    const fill = () => stage.write('state.db.full', '');
    const makeRoom = () => rmSync(stage.path('state.db.full'));

    it('removes a cast that it has delivered, once there is room', async () => {
      const bus = await stage.bus();
      class Filler extends Service {
        take() {
          fill();
        }
      }
      await stage.start(Filler, { bus, name: 'filler', runIn: 'inline' });
      const refused = once(process, 'refused-commit');
      await (await openRefusing(bus)).get('a').call.tell('filler', undefined, 'take');
      await refused;
      makeRoom();
      const place = { route: stage.path('state.db'), service: 'accounts', options: {} };
      const store = await stateStore.open(place);
      stage.after(() => store.close());
      const casts = () => store.list({ kind: 'cast', shards: range(256), limit: 1 });
      await eventually(async () => (await casts()).length === 0);
    });

    it('leaves a stored cast to the next host, if it stops meanwhile', async () => {
      const bus = await stage.bus({ protocol: 'sqlite', route: stage.path('bus.db') });
      const first = await openRefusing(bus);
      fill();
      await Promise.all([once(process, 'refused-commit'), first.get('a').cast.add(1)]);
      await first.stop();
      makeRoom();
      expect(await bus.deadLetters()).to.eql([]);
      const second = await openRefusing(bus);
      await eventually(async () => (await second.get('a').call.read()).balance === 1);
    });
  });

  it('fails the turns that a full disk refuses, and keeps all that it had confirmed', async function () {
    if (process.platform === 'win32') this.skip();
    const wrapper = ['sh', '-c', 'ulimit -f 2000; exec "$@"', 'sh'];
    const limited = await open({ runIn: 'process', exec: { wrapper } });
    const confirmed = [];
    let error;
    for (let n = 0; !error && n < 500; n++) {
      const turn = limited.get(`k${n % 3}`).call.append([n, 'x'.repeat(20_000)]);
      await turn.then(
        () => confirmed.push(n),
        (refusal) => (error = refusal),
      );
    }
    expect(error).to.include({ code: 'ERR_IPCM_BAD_STORE' });
    expect(error.message).to.match(/nothing was changed/);
    await limited.stop();
    const accounts = await open();
    const states = await Promise.all(range(3).map((n) => accounts.get(`k${n}`).call.read()));
    expect(states.flatMap(({ log }) => log.map(([n]) => n))).to.have.members(confirmed);
  });
});
