import { setTimeout as sleep } from 'node:timers/promises';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { eventually, range } from '../../packages/runtime/test/support/outcomes.js';
import { useStage } from '../../packages/runtime/test/support/stage.js';
import { Branch } from './account.js';

describe('a nested entity, in a reload on a durable bus', () => {
  const stage = useStage({ runIn: 'process' });

  it("keeps the order of a key's casts", async () => {
    const bus = await stage.bus({ protocol: 'sqlite', route: stage.path('bus') });
    const args = [stage.path('state.db')];
    const branch = await stage.start(Branch, { bus, name: 'branch', args });
    const accounts = await attach(bus, 'accounts');
    const all = [...'abcdefgh'].map((key) => accounts.get(key));
    let [count, end] = [0, Infinity];
    const reloaded = branch.reload();
    void reloaded.catch(() => {}).then(() => (end = count + 20));
    for (; count < end; count++) {
      await Promise.all(all.map((account) => account.cast.append(count)));
      await sleep(2);
    }
    await reloaded;
    for (const account of all) {
      await eventually(async () => (await account.call.read()).log.length >= count);
      expect((await account.call.read()).log).to.eql(range(count));
    }
  });
});
