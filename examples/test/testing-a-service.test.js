import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';

describe('examples/testing-a-service', () => {
  for (const name of ['on-a-fake-clock', 'in-processes']) {
    it(`passes both assertions of ${name}`, async () => {
      const script = fileURLToPath(
        new URL(`../dist/testing-a-service/${name}.js`, import.meta.url),
      );
      const env = { ...process.env, IPCM_HARNESS: '', IPCM_FORMATTER: '' };
      const { stdout, stderr } = await promisify(execFile)(process.execPath, [script], { env });
      expect(stdout.match(/^(not )?ok \d+/gm)).to.eql(['ok 1', 'ok 2']);
      expect(stderr).to.equal('');
    });
  }
});
