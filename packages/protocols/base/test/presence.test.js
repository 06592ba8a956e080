import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Presence } from '@ipcm/protocol-base';
import { expect } from 'chai';

describe('Presence', () => {
  it('does not take a holder for dead when it is closed while it asks', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'presence-'));
    const [holder, leaver] = [new Presence(folder), new Presence(folder)];
    try {
      await holder.announce('holder');
      const answer = leaver.isAlive('holder').catch(({ code }) => code);
      leaver.close();
      expect(await answer).to.equal('ERR_IPCM_CLOSED');
    } finally {
      holder.close();
      rmSync(folder, { recursive: true });
    }
  });
});
