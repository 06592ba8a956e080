import { expect } from 'chai';
import { runProgram } from '#support/program';
import { useStage } from '#support/stage';

// `npm run soak` makes this about a minute.
const CASTS = Number(process.env.IPCM_OVERLOAD_CASTS ?? 100_000);

describe('a fast producer and a slow service', function () {
  this.timeout(60_000 + CASTS / 10);
  const stage = useStage();

  it(`hold no more at the end of ${CASTS} awaited casts than near the start`, async () => {
    stage.write(
      'slow.js',
      `
      import { setTimeout as sleep } from 'node:timers/promises';
      import { Service } from '@ipcm/runtime';
      export const held = () => (gc(), process.memoryUsage().heapUsed);
      export default class Slow extends Service {
        samples = [];
        take(number, text, isSampled) {
          if (isSampled) this.samples.push(held());
          if (number % 50 === 0) return sleep(1);
        }
        sampled() { return this.samples; }
      }`,
    );
    const program = runProgram(
      stage,
      `
      import { held } from './slow.js';
      const slow = await start({ module: new URL('slow.js', import.meta.url) }, { mailboxLimit: 1000 });
      const samples = [];
      for (let number = 0; number < ${CASTS}; number++) {
        const isSampled = number === 5000 || number === ${CASTS} - 5000;
        if (isSampled) samples.push(held());
        await slow.cast.take(number, String(number).padEnd(200), isSampled);
      }
      console.log(JSON.stringify([samples, await slow.call.sampled()]));
      await slow.stop();`,
      ['--expose-gc'],
    );
    const { stdout, stderr } = await program.ended;
    expect(stderr).to.equal('');
    // The texts alone of the casts in between are several times this.
    for (const [early, late] of JSON.parse(stdout)) expect(late - early).to.be.below(4e6);
  });
});
