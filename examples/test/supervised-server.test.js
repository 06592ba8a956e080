import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';

const main = fileURLToPath(new URL('../dist/supervised-server/main.js', import.meta.url));

describe('examples/supervised-server', () => {
  let folder, server, closed, origin, cache, factorizer;

  async function get(path) {
    const response = await fetch(origin + path);
    return { status: response.status, ...(await response.json()) };
  }

  before(async () => {
    folder = mkdtempSync(join(tmpdir(), 'server-'));
    const env = { ...process.env, PORT: '0', TMPDIR: folder };
    server = spawn(process.execPath, [main], { env, stdio: ['ignore', 'pipe', 'ignore'] });
    closed = once(server, 'close');
    [origin] = /http:\/\/127\.0\.0\.1:\d+/.exec(await once(server.stdout, 'data'));
    const info = readFileSync(join(folder, readdirSync(folder)[0], 'info'), 'utf8');
    [cache, factorizer] = [await attach(info, 'cache'), await attach(info, 'factorizer')];
  });

  after(async () => {
    await Promise.all([cache?.close(), factorizer?.close()]);
    server.kill();
    const [code] = await closed;
    const left = readdirSync(folder);
    rmSync(folder, { recursive: true });
    expect({ code, left }).to.deep.equal({ code: 0, left: [] });
  });

  it('answers, and refuses what is not a number that it can factor', async () => {
    expect(await get('/factors/360')).to.deep.equal({ status: 200, factors: [2, 2, 2, 3, 3, 5] });
    expect(await get('/factors/99999999999999999999')).to.include({ status: 400 });
    expect(await get('/factors/ten')).to.include({ status: 404 });
  });

  it('answers every request while its services are killed and reloaded', async () => {
    const answers = new Map();
    let next = 1_000_000;
    let troubled = true;
    const clients = Array.from({ length: 4 }, async () => {
      while (troubled) answers.set(++next, await get(`/factors/${next}`));
    });
    const pids = async () => (await factorizer.inspect()).map(({ pid }) => pid);
    const before = await pids();

    try {
      for (const handle of [factorizer, cache]) {
        const restarted = once(handle, 'restart');
        process.kill(handle.servicePid, 'SIGKILL');
        await restarted;
      }
      await factorizer.reload();
    } finally {
      troubled = false;
      await Promise.all(clients);
    }

    expect((await pids()).filter((pid) => !before.includes(pid))).to.have.length(3);
    expect(answers.size).to.be.above(clients.length);
    for (const [number, { status, factors }] of answers)
      expect([status, factors?.reduce((a, b) => a * b)]).to.deep.equal([200, number]);
  });
});
