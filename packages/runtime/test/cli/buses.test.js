import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { useShell } from './shell.js';

describe('IPCM_ROUTE', () => {
  const shell = useShell();

  it('reaches the bus that --bus names, and a local one only if it is that server', async () => {
    const module = join(shell.folder, 'protocol.mjs');
    writeFileSync(
      module,
      `export default { name: 'mock', module: import.meta.url, capabilities: { scope: 'network' },
         spawn() {}, unspawn() {},
         async connect({ route }) { console.log(route); throw new Error('Refused.'); } };`,
    );
    const infos = ['one', 'two'].map((host) => {
      const info = JSON.stringify({
        ipcm: 1,
        protocol: 'mock',
        module: pathToFileURL(module),
        route: `mock://me@${host}`,
      });
      mkdirSync(join(shell.folder, `ipcm-${host}`), 0o700);
      writeFileSync(join(shell.folder, `ipcm-${host}/info`), info);
      return info;
    });
    const env = { IPCM_ROUTE: 'mock://me:secret@one' };

    const local = await shell.launch(['ps'], env).done;
    expect(local.stdout.match(/^mock.*/gm)).to.have.members([env.IPCM_ROUTE, 'mock://me@two']);
    expect(local.stderr).to.contain('Skipped bus one').and.not.contain('secret');

    const named = await shell.launch(['ps', '--bus', infos[1]], env).done;
    expect(named).to.include({ stdout: `${env.IPCM_ROUTE}\n`, code: 1 });
  });
});
