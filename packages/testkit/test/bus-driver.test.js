import { expect } from 'chai';
import { runScript } from './scripts.js';

const onBus = (protocol, source, child) =>
  runScript(
    `import { spawnBus } from '@ipcm/runtime'; import { BusDriver } from '@ipcm/testkit';
     addDriver(new BusDriver((await spawnBus({ protocol: '${protocol}' })).info)); ${source}`,
    { 'child.js': child },
  );

describe('the harness’s bus driver', () => {
  for (const protocol of ['unix-socket', 'message-files']) {
    it(`carries the results of a process and a thread in order, over ${protocol}`, async () => {
      const { code, stdout, stderr, left } = await onBus(
        protocol,
        `fork('child.js', ['p']);
         await subtest('inner', async () => { new Worker('./child.js', { argv: ['t'] }); await doneTesting(); });
         await doneTesting();`,
        `for (let n = 0; n < 50; n++) pass(process.argv[2] + n + ' by ' + ipc().name);`,
      );
      for (const child of ['p', 't']) {
        const names = stdout.match(new RegExp(`${child}\\d+ by .*`, 'g'));
        expect(names, stderr).to.eql(Array.from({ length: 50 }, (_, n) => `${child}${n} by bus`));
      }
      expect(stdout).to.match(/\n1\.\.51\n$/);
      expect({ code, stderr, left }).to.eql({ code: 0, stderr: '', left: [] });
    });
  }

  it('fails the run for a failure in a child', async () => {
    const { code, stdout } = await onBus(
      'unix-socket',
      `plan(1); fork('child.js');`,
      `fail('far');`,
    );
    expect(stdout).to.include('not ok 1 - far');
    expect(code).to.equal(1);
  });

  it('aborts if a killed child has taken a result with it', async () => {
    const { code, stderr } = await onBus(
      'unix-socket',
      `plan(1); pass(); await once(fork('child.js'), 'exit'); process.exit();`,
      `fail(); process.kill(process.pid, 'SIGKILL');`,
    );
    expect(stderr).to.match(/^IPC Fatal Error: 1 of the events .* never reached it/);
    expect(code).to.equal(255);
  });
});
