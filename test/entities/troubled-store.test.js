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
