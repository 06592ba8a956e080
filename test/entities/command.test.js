import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { useShell } from '../../packages/runtime/test/cli/shell.js';

const FILE = fileURLToPath(new URL('account.js', import.meta.url));

describe('the command, with entities', () => {
  const shell = useShell();

  it('runs one, calls a key, and shows keys, states and commits', async () => {
    const run = ['run', FILE, '--export', 'Account', '--store', join(shell.folder, 'state.db')];
    expect((await shell.ipcm(...run)).stderr).to.match(/Give --name/);
    await shell.launch([...run, '--name', 'accounts']).until('stderr', /Running/);
    expect(await shell.json('call', 'accounts', 'add', '5', '--key', 'a\x1b1')).to.equal(5);
    expect((await shell.ipcm('state', 'accounts')).stdout).to.equal('a\\u001b1\n');
    expect(await shell.json('state', 'accounts', 'a\x1b1')).to.eql({ balance: 5, log: [] });
    expect(await shell.ipcm('state', 'accounts', 'b')).to.include({ code: 1 });
    const { stdout } = await shell.ipcm('top', '--count', '2', '--interval', '1');
    expect(stdout).to.match(
      /accounts: 1 active keys, 1 commits\b.*accounts: 1 active keys, 0 commits\/s/s,
    );
    expect(stdout).not.to.include('\x1b');
  });
});
