import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { expect } from 'chai';

const main = fileURLToPath(new URL('../dist/job-queue/main.js', import.meta.url));

describe('the job-queue example', () => {
  let folder;
  beforeEach(() => (folder = mkdtempSync(join(tmpdir(), 'ipcm-job-queue-'))));
  afterEach(() => rmSync(folder, { recursive: true }));

  it('finishes its work when it is run again after being killed halfway', async function () {
    if (process.platform === 'win32') this.skip();
    const files = Array.from({ length: 20 }, (_, number) => join(folder, `${number}.log`));
    const halfway = files[10];
    for (const file of files) if (file !== halfway) writeFileSync(file, `text of ${file}`);
    // Nobody writes to this FIFO, so the first run cannot get past it.
    execFileSync('mkfifo', [halfway]);

    const first = spawn(process.execPath, [main, ...files], { cwd: folder });
    let output = '';
    first.stdout.on('data', (text) => {
      output += text;
      if (output.includes('Queued 20') && output.includes(files[9])) first.kill('SIGKILL');
    });
    expect(await once(first, 'close')).to.eql([null, 'SIGKILL']);
    expect(files.filter((file) => existsSync(`${file}.gz`))).to.eql(files.slice(0, 10));

    rmSync(halfway);
    writeFileSync(halfway, `text of ${halfway}`);
    const { stdout } = await promisify(execFile)(process.execPath, [main], { cwd: folder });
    expect(stdout).to.match(/^Done: \d+ files in this run\.$/m);
    for (const file of files) {
      expect(gunzipSync(readFileSync(`${file}.gz`)).toString()).to.equal(`text of ${file}`);
    }
  });
});
