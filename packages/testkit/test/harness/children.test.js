import { expect } from 'chai';
import { Parser } from 'tap-parser';
import { runScript } from '../scripts.js';

const FOREVER = 'setInterval(() => {}, 1000);';
const starters = { process: `fork('child.js')`, thread: `new Worker('./child.js')` };

describe('harness: children', () => {
  it('numbers 1,000 results from each of four processes and four threads, in order', async () => {
    const { code, stdout } = await runScript(
      `for (const n of [1, 2, 3, 4]) { fork('child.js', ['p' + n]); new Worker('./child.js', { argv: ['t' + n] }); }
       await doneTesting();`,
      { 'child.js': `for (let n = 0; n < 1000; n++) pass(process.argv[2] + ' ' + n);` },
    );
    const results = Parser.parse(stdout).flatMap(([type, result]) =>
      type === 'assert' ? [result] : [],
    );
    expect(results.map(({ id }) => id)).to.eql(Array.from({ length: 8000 }, (_, n) => n + 1));
    for (const child of ['p1', 'p2', 'p3', 'p4', 't1', 't2', 't3', 't4']) {
      const names = results.map(({ name }) => name).filter((name) => name.startsWith(child));
      expect(names).to.eql(Array.from({ length: 1000 }, (_, n) => `${child} ${n}`));
    }
    expect(code).to.equal(0);
  });

  it('fails for one failure in a grandchild, even one that outlives its parent', async () => {
    const { code, stderr } = await runScript(`plan(2); pass(); fork('child.js');`, {
      'child.js': `await once(fork('grandchild.js'), 'message'); process.exit();`,
      'grandchild.js': `process.send('up'); await once(process, 'disconnect'); setTimeout(() => fail('deep'), 100);`,
    });
    expect(code).to.equal(1);
    expect(stderr).to.match(/Failed: deep\n.*grandchild\.js:1/);
  });

  it('keeps a result whose process is killed on the next line', async () => {
    const { code, stdout } = await runScript(`fork('child.js'); await doneTesting();`, {
      'child.js': `fail('last words'); process.kill(process.pid, 'SIGKILL');`,
    });
    expect(stdout).to.include('not ok 1 - last words\n1..1');
    expect(code).to.equal(1);
  });

  it('counts a child in the subtest that started it, and a subtest of a child as one', async () => {
    const { stdout } = await runScript(
      `await subtest('outer', async () => { fork('child.js'); await doneTesting(); }); plan(1);`,
      { 'child.js': `subtest('inner', () => pass('a')); await doneTesting();` },
    );
    expect(stdout).to.include(
      '        ok 1 - a\n        1..1\n    ok 1 - inner\n    1..1\nok 1 - outer\n',
    );
  });

  for (const [kind, start] of Object.entries(starters)) {
    it(`names a ${kind} that does not end in time`, async () => {
      const source = `setWaitLimit(50); pass(); ${start}; await doneTesting(); process.exit();`;
      const { code, stderr } = await runScript(source, { 'child.js': FOREVER });
      expect(stderr).to.match(new RegExp(`Still running after 50 ms: ${kind} \\d+`));
      expect(code).to.equal(1);
    });

    it(`exits with 255 after an abort in a ${kind}`, async () => {
      const run = await runScript(`pass(); ${start}; await doneTesting();`, {
        'child.js': `ipc().abort('broken');`,
      });
      expect(run).to.deep.include({ code: 255, stderr: 'IPC Fatal Error: broken\n', left: [] });
    });

    // The run's pipes close only when the endless grandchild, which shares them, is gone.
    it(`ends every child when a ${kind} bails out`, async () => {
      const { code, stdout } = await runScript(
        `await once(fork('middle.js'), 'message'); ${start}; ${FOREVER}`,
        {
          'middle.js': `fork('endless.js').on('message', () => process.send('up'));`,
          'endless.js': `process.send('up'); ${FOREVER}`,
          'child.js': `bailOut('no disk');`,
        },
      );
      expect(stdout).to.include('Bail out! no disk');
      expect(code).to.equal(255);
    });

    it(`lets no ${kind} drop a hub that it did not add`, async () => {
      const { code, stderr } = await runScript(`pass(); ${start}; await doneTesting();`, {
        'child.js': `ipc().dropHub(stack()[0].id);`,
      });
      expect(stderr).to.match(/^IPC Fatal Error: Only the process and thread that added.*\n +at /);
      expect(code).to.equal(255);
    });
  }

  it('does not wait under noWait, nor for a thread that is unref’d', async () => {
    const files = { 'child.js': FOREVER };
    const first = `noWait(); const child = fork('child.js'); pass(); await doneTesting(); child.kill();`;
    const second = `new Worker('./child.js').unref(); pass(); await doneTesting();`;
    expect(await runScript(first, files)).to.include({ code: 0 });
    expect(await runScript(second, files)).to.include({ code: 0 });
  });

  it('collects whenever a context is taken, unless polling is off', async () => {
    const order = async (on) => {
      const source = `setPolling(${on}); await once(${starters.thread}, 'exit'); pass('root'); await doneTesting();`;
      return (await runScript(source, { 'child.js': `pass('child');` })).stdout.match(
        /root|child/g,
      );
    };
    expect(await order(true)).to.eql(['child', 'root']);
    expect(await order(false)).to.eql(['root', 'child']);
  });
});
