import { chmodSync, chownSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { connect } from '@ipcm/runtime';
import { expect } from 'chai';
import { Echo } from './fixtures/services.js';
import { useShell } from './shell.js';

describe('ipcm ps', () => {
  const shell = useShell();

  function plant(name, facts, mode = 0o700) {
    const folder = join(shell.folder, name);
    mkdirSync(folder);
    chmodSync(folder, mode);
    writeFileSync(join(folder, 'info'), JSON.stringify({ ipcm: 1, ...facts }));
    return folder;
  }

  it('shows services as a tree, with their figures, and names as text', async () => {
    const parent = await shell.start(Echo, { name: 'parent', runIn: 'inline' });
    await parent.call.nest('a');
    await parent.call.nest('b\x1b[2J\n');
    await parent.call.ask('a', 'nest', 'deep');
    await parent.call.fail().catch(() => {});
    await shell.start(Echo, { name: 'twins', runIn: 'inline', replicas: 2 });
    const client = await connect(parent.info, 'visitor');

    const { stdout, stderr } = await shell.ipcm('ps');
    await client.disconnect();

    const rows = stdout.trimEnd().split('\n');
    expect(rows[0]).to.match(/^bus \w{6} \(unix-socket, /);
    expect(rows[1].replace(/ +/g, ' ')).to.equal(
      'SERVICE IN PID STATE UPTIME RESTARTS MAILBOX CALLS ERRORS MEMORY',
    );
    expect(rows[2]).to.match(
      new RegExp(`^parent +inline +${process.pid} +running +\\w+ +0 +0 +4 +1 +\\d+M$`),
    );
    expect(rows.slice(3).map((row) => row.replace(/ +inline.*/, ''))).to.deep.equal([
      '├─ a',
      '│  └─ deep',
      '└─ b\\u001b[2J\\u000a',
      'twins[0]',
      'twins[1]',
      'Clients: visitor',
    ]);
    expect(stderr).to.equal('');
  });

  it('shows a service that does not answer as stuck, beside one that does', async () => {
    const frozen = await shell.start(Echo, { name: 'frozen' });
    await shell.start(Echo, { name: 'well', runIn: 'inline' });
    process.kill(frozen.servicePid, 'SIGSTOP');
    const [{ info, services }] = await shell.json('ps');
    expect(info).to.equal(frozen.info);
    expect(services[0]).to.include({ name: 'frozen', state: 'stuck', pid: frozen.servicePid });
    expect(services[1]).to.include({ name: 'well', state: 'running' });
  });

  it('passes quietly over stale buses and those that it cannot reach, and names a newer one', async () => {
    await shell.start(Echo, { protocol: 'shared-memory', runIn: 'inline' });
    plant('ipcm-stale', { protocol: 'unix-socket', route: join(shell.folder, 'gone') });
    plant('ipcm-newer', { ipcm: 2 });
    mkdirSync(join(shell.folder, 'ipcm-empty'), 0o700);
    const { stdout, stderr, code } = await shell.ipcm('ps');
    expect({ stdout, code }).to.deep.equal({ stdout: 'No service is running.\n', code: 0 });
    expect(stderr).to.match(/^Skipped bus newer: .*format version 2.*\n$/);
  });

  it('loads no module on the word of a folder that somebody else could have written', async () => {
    const [module, mark] = ['protocol.mjs', 'loaded'].map((name) => join(shell.folder, name));
    writeFileSync(module, `(await import('node:fs')).writeFileSync(${JSON.stringify(mark)}, '');`);
    const facts = { protocol: 'planted', module: pathToFileURL(module), route: shell.folder };
    const open = plant('ipcm-open', facts, 0o770);
    symlinkSync(plant('elsewhere', facts), join(shell.folder, 'ipcm-link'));
    if (process.getuid() === 0) chownSync(plant('ipcm-theirs', facts), 65534, 65534);

    expect(await shell.json('ps')).to.deep.equal([]);
    expect(existsSync(mark)).to.equal(false);

    chmodSync(open, 0o700);
    await shell.ipcm('ps');
    expect(existsSync(mark)).to.equal(true);
  });
});
