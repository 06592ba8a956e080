import { join } from 'node:path';
import { attach, spawnBus } from '@ipcm/runtime';
import { expect } from 'chai';
import { eventually } from '../support/outcomes.js';
import { SERVICES, useShell } from './shell.js';

describe('ipcm dead-letters', () => {
  const shell = useShell();

  it('lists a message that kept crashing its service, and puts it back', async () => {
    const bus = await spawnBus({ protocol: 'message-files', route: join(shell.folder, 'mail') });
    try {
      const host = shell.launch(['run', SERVICES, '--export=Fragile', `--bus=${bus.info}`]);
      await host.until('stderr', /Running Fragile/);
      const fragile = await attach(bus, 'Fragile');
      await fragile.cast.crash('now');
      await eventually(async () => (await bus.deadLetters()).length > 0);
      await fragile.stop();
      const [{ id }] = await bus.deadLetters();

      const { stdout } = await shell.ipcm('dead-letters');
      expect(stdout).to.match(new RegExp(`^${id} +Fragile +\\S+ +3 +crash\\('now'\\) +\\S`, 'm'));
      expect(await shell.ipcm('dead-letters', '--retry', 'nosuch')).to.include({ code: 1 });
      expect(await shell.json('dead-letters', '--retry', id)).to.include({ id, to: 'Fragile' });
      expect(await bus.deadLetters()).to.deep.equal([]);
    } finally {
      await bus.shutdown();
    }
  });
});
