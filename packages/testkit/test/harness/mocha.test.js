import { join } from 'node:path';
import { expect } from 'chai';
import { modules, runScript } from '../scripts.js';

describe('harness: mocha plugin', () => {
  it('fails the test or hook during which a child failed, and no other', async () => {
    const { code, stdout, left } = await runScript(
      `const ask = (what) => { child.send(what); return once(child, 'message'); };
       let child;
       before(() => { child = fork('child.js'); });
       after(async () => { await ask('pass'); child.disconnect(); });
       it('first', () => ask('pass'));
       it('harness', () => ask('fail'));
       it('chai', () => ask('chai'));
       it('here', () => { fail('at home'); });
       describe('suite', () => { it('last', () => ask('pass')); after('hook', () => ask('fail')); });`,
      {
        'child.js': `import { expect } from 'chai';
          const acts = { pass: () => pass(), fail: () => is(1, 2, 'sum'), chai: () => check(() => expect(1).to.equal(2)) };
          process.on('message', (what) => process.send(acts[what]()));`,
      },
      {
        args: [
          join(modules, 'mocha/bin/mocha.js'),
          '--require',
          '@ipcm/testkit/mocha',
          '--reporter',
          'json',
          'main.js',
        ],
      },
    );
    const { passes, failures } = JSON.parse(stdout);
    expect(passes.map(({ title }) => title)).to.eql(['first', 'last']);
    expect(failures.map(({ title }) => title)).to.eql([
      'harness',
      'chai',
      'here',
      '"after all" hook: hook for "last"',
    ]);
    expect(failures[0].err.message).to.match(/Failed: sum\n.*child\.js:\d+/);
    expect(failures[1].err.message).to.include('expected 1 to equal 2');
    expect({ code, left }).to.eql({ code: 4, left: [] });
  });
});
