import { readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import { useShell } from './shell.js';

describe('ipcm', () => {
  const shell = useShell();
  const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

  it('gives its version, and help with examples', async () => {
    const { version } = JSON.parse(read('package.json'));
    expect(await shell.ipcm('--version')).to.include({ stdout: `${version}\n`, code: 0 });
    const { stdout, code } = await shell.ipcm('call', '--help');
    expect(stdout).to.contain('Examples:\n  ipcm call');
    expect(code).to.equal(0);
  });

  it('exits with 2 for a wrong command line, and repeats no password', async () => {
    for (const [args, words] of [
      [['pss'], 'Did you mean ps?'],
      [['top', '--interval', '1s'], 'a whole number'],
      [['ps', '--bus', 'redis://:hunter2@127.0.0.1'], '--bus takes'],
      [['ps', '--options', '{password:hunter2}'], '--options takes'],
    ]) {
      const { stderr, code } = await shell.ipcm(...args);
      expect(stderr).to.contain(words).and.not.contain('hunter2');
      expect(code).to.equal(2);
    }
  });

  it('says which protocols are viable, and why not', async () => {
    const { stdout, code } = await shell.ipcm('protocols', 'message-files', './gone.js');
    expect(stdout).to.match(/^message-files +yes +host +yes +yes$/m);
    expect(stdout).to.match(/^\.\/gone\.js: There is no protocol at/m);
    expect(code).to.equal(1);
  });

  it('is no part of what an application or a service loads', () => {
    const files = readdirSync(new URL('../../dist/bundle', import.meta.url), { recursive: true });
    const withCommand = files.filter(
      (file) =>
        /\.c?js$/.test(file) &&
        /from "commander"|src\/cli\/|\/\/ cli\//.test(read(`dist/bundle/${file}`)),
    );
    expect(withCommand).to.deep.equal(['cli-main.js']);
  });
});
