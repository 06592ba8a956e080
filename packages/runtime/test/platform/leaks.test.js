import { expect } from 'chai';
import { runProgram } from '#support/program';
import { useStage } from '#support/stage';

describe('a long run', function () {
  // `npm run soak` makes it a million calls and a thousand starts.
  const starts = Number(process.env.IPCM_LEAK_STARTS ?? 300);
  this.timeout(180_000);
  const stage = useStage();

  it('keeps its heap, descriptors and listeners flat', async () => {
    const program = runProgram(
      stage,
      `
      import { readdirSync } from 'node:fs';
      const { signal } = new AbortController();
      const anchor = await start(Probe, { runIn: 'thread' });
      const { call } = anchor.with({ signal });
      async function round(calls, starts) {
        await Promise.all(Array.from({ length: 200 }, async () => { for (let n = 0; n < calls / 200; n++) await call.echo(n); }));
        for (let n = 0; n < starts; n++) {
          const probe = await start(Probe, { runIn: n % 100 === 0 ? 'process' : n % 100 === 1 ? 'thread' : 'inline' });
          await probe.call.relay(anchor.name, 'echo');
          await probe.stop();
        }
        await anchor.inspect();
        gc();
        return [process.memoryUsage().heapUsed, readdirSync('/proc/self/fd').length];
      }
      const [before, after] = [await round(100_000, 100), await round(${starts * 1000}, ${starts})];
      console.log(JSON.stringify(after.map((value, index) => value - before[index])));
      await anchor.stop();`,
      ['--expose-gc'],
    );
    const { stdout, stderr } = await program.ended;
    expect(stderr).to.equal('');
    const [heap, descriptors] = JSON.parse(stdout);
    // A leak of one small object for each call, or of one service for each start, is more than this.
    expect(heap).to.be.below(3e6);
    expect(descriptors).to.be.below(3);
  });
});
