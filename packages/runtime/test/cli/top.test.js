import { stripVTControlCharacters } from 'node:util';
import { expect } from 'chai';
import widthOf from 'string-width';
import { eventually } from '../support/outcomes.js';
import { Echo } from './fixtures/services.js';
import { COMMAND, useShell } from './shell.js';

describe('ipcm top', () => {
  const shell = useShell();

  /** util-linux's `script` gives the command a real terminal. */
  function inTerminal(columns, words, env) {
    const line = `stty cols ${columns} rows 24; exec "$NODE" "$COMMAND" ${words}`;
    const terminal = {
      TERM: 'xterm-256color',
      CI: undefined,
      NO_COLOR: undefined,
      FORCE_COLOR: undefined,
    };
    const paths = { NODE: process.execPath, COMMAND, SHELL: '/bin/sh' };
    return shell.spawn('script', ['-qec', line, '/dev/null'], { ...terminal, ...paths, ...env });
  }

  it('shows the handler that is running, and whom it waits for', async () => {
    const front = await shell.start(Echo, { name: 'front' });
    const back = await shell.start(Echo, { name: 'back', runIn: 'inline' });
    front.call.ask('back', 'hang').catch(() => {});
    await eventually(async () => (await back.inspect())[0].running.length > 0);
    const { stdout } = await shell.ipcm('top', '--count', '1');
    expect(stdout).to.match(/^back .* hang \S+s$/m);
    expect(stdout).to.match(/^front .* ask \S+s → back\.hang$/m);
  });

  it('gives the rate of calls between two samples', async () => {
    const echo = await shell.start(Echo, { runIn: 'inline' });
    const top = shell.launch(['top', '--count', '2', '--interval', '100', '--json']);
    while (top.child.exitCode === null) await echo.call.pid();
    const lines = (await top.done).stdout.trimEnd().split('\n');
    const [first, second] = lines.map((line) => JSON.parse(line)[0].services[0]);
    expect(first).not.to.have.property('callsPerSecond');
    expect(second.callsPerSecond).to.equal(
      (1000 * (second.calls - first.calls)) / (second.uptime - first.uptime),
    );
  });

  it('ends quietly when its reader has had enough', async () => {
    const top = shell.launch(['top', '--interval', '1']);
    await top.until('stdout', /No service/);
    top.child.stdout.destroy();
    expect(await top.done).to.include({ stderr: '', code: 0 });
  });

  describe('in a terminal', () => {
    before(function () {
      if (process.platform !== 'linux') this.skip();
    });

    it('takes the screen, and gives it back on q', async () => {
      await shell.start(Echo, { runIn: 'inline' });
      const top = inTerminal(100, 'top');
      await top.until('stdout', /q quits/);
      top.child.stdin.write('q');
      const { stdout, code } = await top.done;
      expect(stdout).to.contain('\x1b[?1049h').and.contain('\x1b[32mrunning');
      expect(stdout.endsWith('\x1b[?25h\x1b[?1049l')).to.equal(true);
      expect(code).to.equal(0);
    });

    it('fits a narrow one, and obeys NO_COLOR', async () => {
      await shell.start(Echo, { name: '名前'.repeat(20), runIn: 'inline' });
      const { stdout } = await inTerminal(40, 'top --count 1', { NO_COLOR: '1' }).done;
      expect(stdout).to.equal(stripVTControlCharacters(stdout));
      expect(stdout).to.match(/^(名前)+名?… +running/m);
      for (const line of stdout.split('\r\n')) expect(widthOf(line), line).to.be.at.most(40);
    });
  });
});
