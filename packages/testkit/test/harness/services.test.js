import { expect } from 'chai';
import { runScript } from '../scripts.js';

describe('harness: services', () => {
  it('counts results from each placement, a worker and a pool thread, with no set-up', async () => {
    const { code, stdout, stderr, left } = await runScript(
      `import { start } from '@ipcm/runtime'; import { Probe } from './probe.js';
       for (const runIn of ['process', 'thread', 'inline']) {
         const probe = await start(Probe, { runIn });
         await probe.call.assertIn(runIn);
         if (runIn === 'process') await probe.call.delegate();
         await probe.stop();
       }
       await doneTesting();`,
      {
        'probe.js': `import { Service } from '@ipcm/runtime';
          export const report = (name) => fail(name);
          export class Probe extends Service {
            static module = import.meta.url;
            assertIn(place) { pass(place); }
            async delegate() {
              await this.ctx.worker('job', import.meta.url, { export: 'report', args: ['worker'] }).result;
              await this.ctx.pool(import.meta.url).call.report('pool');
            }
          }`,
      },
    );
    expect(stdout, stderr).to.equal(
      'TAP version 13\nok 1 - process\nnot ok 2 - worker\nnot ok 3 - pool\nok 4 - thread\nok 5 - inline\n1..5\n',
    );
    expect({ code, left }).to.eql({ code: 1, left: [] });
  });
});
