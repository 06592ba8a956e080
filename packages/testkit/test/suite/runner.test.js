import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import memory from '@ipcm/protocol-memory';
import { ProtocolSuite, runAll } from '@ipcm/testkit';
import { expect } from 'chai';
import { Parser } from 'tap-parser';
import { rejectionOf } from '../../dist/suite/rejection.js';
import { execute, modules, runProject } from '../scripts.js';

const command = fileURLToPath(new URL('../../bin/ipcm-testkit.js', import.meta.url));

const SUITE = `
  import { writeFileSync } from 'node:fs';
  import { tmpdir } from 'node:os';
  import { ProtocolSuite } from '@ipcm/testkit';
  import { bailOut, fail, is, pass } from '@ipcm/testkit/harness';
  export class Mine extends ProtocolSuite {
    static module = import.meta.url;
    test_my_bail() { bailOut('no disk'); }
    test_my_block() { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0); }
    test_my_crash() { pass(); console.log('last words'); process.kill(process.pid, 'SIGKILL'); }
    test_my_exit() { pass(); process.exit(0); }
    test_my_failure() { fail('a rule'); }
    test_my_file() { pass(); writeFileSync(tmpdir() + '/stray', ''); }
    test_my_hang() { return new Promise(() => {}); }
    test_my_leak() { pass(); setInterval(() => {}, 1000); }
    test_my_nothing() {}
    test_my_settings(trial) { is([trial.route, trial.options], ['late', { a: 1n }]); }
    test_my_skip(trial) { trial.skip('no need'); }
  }`;
const SETTINGS = `route: () => 'late', options: { a: 1n }`;

describe('the suite’s runner', () => {
  it('finds the cases of a subclass too, sorted', () => {
    class Mine extends ProtocolSuite {
      test_aaa() {}
      test_link_idle() {}
      other() {}
    }
    expect(Mine.tests()).to.eql(['test_aaa', ...ProtocolSuite.tests().toSorted()]);
  });

  it('fails only the case that crashes, leaks or proves nothing', async () => {
    const { code, stdout, stderr, left } = await runProject({
      'suite.js': SUITE,
      'main.js': `import { Mine } from './suite.js';
        const { passed, skipped } = await Mine.runAll({ protocol: 'memory', only: /_my_(?!block|hang)/, timeout: 18000, concurrency: 4, ${SETTINGS} });
        console.error(JSON.stringify({ passed, skipped }));`,
    });
    const [, result] = Parser.parse(stdout).find(([type]) => type === 'complete');
    expect(result.count).to.equal(9);
    expect(result.failures.map(({ name }) => name.slice(8)).join(' ')).to.equal(
      'bail crash exit failure file leak nothing',
    );
    expect(stderr).to.include('{"passed":["test_my_settings"],"skipped":["test_my_skip"]}');
    for (const clue of ['no disk', 'SIGKILL', 'last words', 'stray', 'Timeout']) {
      expect(stderr).to.include(clue);
    }
    expect({ code, left }).to.eql({ code: 1, left: [] });
  });

  it('ends a case that hangs or blocks, at its time limit', async () => {
    const { code, stderr, left } = await runProject({
      'suite.js': SUITE,
      'main.js': `import { Mine } from './suite.js';
        await Mine.runAll({ protocol: 'memory', only: /_my_(block|hang)/, timeout: 1000 });`,
    });
    // A case that hangs reports that itself, unless the machine is too busy for it to get so far.
    expect(stderr).to.match(
      /time limit.*Failed: test_my_block.*(ends in time|time limit).*Failed: test_my_hang/s,
    );
    expect({ code, left }).to.eql({ code: 1, left: [] });
  });

  it('registers the cases with mocha, in order', async () => {
    const { stdout } = await runProject(
      {
        'suite.js': SUITE,
        'main.js': `import { Mine } from './suite.js';
          Mine.describeProtocol('memory', { only: 'my_(failure|settings|skip)', ${SETTINGS} });`,
      },
      { args: [join(modules, 'mocha/bin/mocha.js'), '--reporter', 'json', 'main.js'] },
    );
    const { failures, passes, pending } = JSON.parse(stdout);
    expect([...failures, ...passes, ...pending].map(({ title }) => title)).to.eql([
      'test_my_failure',
      'test_my_settings',
      'test_my_skip (no need)',
    ]);
    expect(failures[0].err.message).to.match(/Failed: a rule\n.*suite\.js:\d+/);
  });

  it('refuses what it could not test faithfully', async () => {
    const messageOf = async (options) =>
      (await rejectionOf(() => runAll({ protocol: memory, ...options }))).message;
    expect(await messageOf({ protocol: { ...memory } })).to.include('is not the default export');
    expect(await messageOf({ only: 'no_such_case' })).to.include('No case matches');
    expect(await messageOf({ options: { pool() {} } })).to.include('must be plain data');
    expect(await messageOf({ rout: '' })).to.include('no option rout');
  });

  it('finds a protocol by its package name or its folder', async () => {
    for (const name of ['@ipcm/protocol-memory', join(modules, '@ipcm/protocol-memory')]) {
      const { code, stdout } = await execute(process.execPath, [
        command,
        name,
        '--only',
        'link_capabilities',
      ]);
      expect(stdout).to.include('\nok 1 - test_link_capabilities\n1..1\n');
      expect(code).to.equal(0);
    }
  });

  it('says where it looked for a protocol that is not there', async () => {
    const { code, stderr } = await execute(process.execPath, [command, 'pigeon']);
    expect(stderr).to.match(
      /^error: Cannot find the protocol pigeon, as @ipcm\/protocol-pigeon or pigeon/,
    );
    expect(code).to.equal(1);
  });
});
