import { expect } from 'chai';
import { runProgram } from '#support/program';
import { useStage } from '#support/stage';

// `npm run soak` makes them 100,000 and 1,000.
const calls = Number(process.env.IPCM_LEAK_CALLBACKS ?? 6000);
const subscribers = Number(process.env.IPCM_LEAK_SUBSCRIBERS ?? 4);

const fixture = (name) => JSON.stringify(new URL(`../fixtures/dist/${name}.js`, import.meta.url));

describe('a long run', function () {
  this.timeout(900_000);
  const stage = useStage();

  /** `round(count)` gives nothing; the heaps of the program and of `service` are read after each. */
  async function expectFlat(source, warmUp, count) {
    const program = runProgram(
      stage,
      `${source}
      async function heapsAfter(count) {
        await round(count);
        const heap = await service.call.heap();
        gc();
        return [process.memoryUsage().heapUsed, heap];
      }
      const [before, after] = [await heapsAfter(${warmUp}), await heapsAfter(${count})];
      console.log(JSON.stringify(after.map((heap, index) => heap - before[index])));
      await service.stop();`,
      ['--expose-gc'],
    );
    const { stdout, stderr } = await program.ended;
    expect(stderr).to.equal('');
    // A call that is kept takes over 500 bytes, and a subscriber with its session over 1,000.
    for (const growth of JSON.parse(stdout)) expect(growth).to.be.below(1e6);
    if (process.env.IPCM_LEAK_CALLBACKS)
      console.log(`      Both heaps grew by ${stdout.trim()} bytes.`);
  }

  it(`holds nothing of ${calls} calls with callbacks, half of them cancelled`, () =>
    expectFlat(
      `import { Importer } from ${fixture('importer')};
      const service = await start(Importer, { concurrency: 50 });
      async function ask(cancels) {
        const controller = new AbortController();
        const fn = ipcm.callback(() => (cancels ? new Promise(() => controller.abort()) : 1));
        const { call } = service.with({ signal: controller.signal });
        const outcome = await call.ask({ fn }).catch((error) => error.name);
        if (outcome !== (cancels ? 'AbortError' : 1)) throw new Error(outcome);
      }
      const round = (count) => Promise.all(Array.from({ length: 50 }, async () => {
        for (let n = 0; n < count / 50; n++) await ask(n % 2 === 0);
      }));`,
      2000,
      calls,
    ));

  it(`holds nothing of ${subscribers} subscribers that were killed`, () => {
    stage.write(
      'subscriber.mjs',
      `import { attach } from '@ipcm/runtime';
      const room = await attach(process.argv[2], 'room');
      const said = await room.subscribe('said');
      await room.call.count(3, 100_000);
      await said.next();
      process.kill(process.pid, 'SIGKILL');`,
    );
    return expectFlat(
      `import { spawn } from 'node:child_process';
      import { once } from 'node:events';
      import { Room } from ${fixture('room')};
      const service = await start(Room, { name: 'room' });
      const round = (count) => Promise.all([0, 1].map(async () => {
        for (let n = 0; n < count / 2; n++) {
          const child = spawn(process.execPath, ['subscriber.mjs', service.info], { stdio: 'inherit' });
          await once(child, 'exit');
        }
      }));`,
      Math.max(subscribers / 20, 2),
      subscribers,
    );
  });
});

describe('casts to a service that does not read', () => {
  const stage = useStage();

  for (const [where, mailboxLimit] of [
    ['for credit', 1],
    ['for the socket', 10_000],
  ]) {
    it(`hold only their own bytes while they wait ${where}`, async () => {
      const { stdout, stderr } = await runProgram(
        stage,
        `const [stuck, other] = [await start(Probe, { mailboxLimit: ${mailboxLimit} }), await start(Probe)];
        process.kill(stuck.servicePid, 'SIGSTOP');
        const casts = [stuck.cast.echo(Buffer.alloc(2 ** 22))];
        async function heldAfter(count) {
          for (let n = 0; n < count; n++) {
            casts.push(stuck.cast.echo(n));
            await other.call.echo('x'.repeat(20_000));
          }
          // The first collection frees buffers in the background, and the second waits for that.
          gc(), gc();
          return process.memoryUsage().arrayBuffers;
        }
        const [before, after] = [await heldAfter(10), await heldAfter(1000)];
        process.kill(stuck.servicePid, 'SIGCONT');
        await Promise.all(casts);
        await Promise.all([stuck.stop(), other.stop()]);
        console.log(after - before);`,
        ['--expose-gc'],
      ).ended;
      expect(stderr).to.equal('');
      // One that kept the block in which it was written would hold 20 kB and more.
      expect(JSON.parse(stdout)).to.be.below(2e6);
    });
  }
});
