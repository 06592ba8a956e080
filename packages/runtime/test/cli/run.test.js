import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { Echo } from './fixtures/services.js';
import { SERVICES, useShell } from './shell.js';

describe('ipcm run, stop and reload', () => {
  const shell = useShell();

  async function host(args, env) {
    const running = shell.launch(['run', ...args, '--json'], env);
    const [line] = (await running.until('stdout', /\n/)).split('\n');
    return { ...running, ...JSON.parse(line) };
  }

  it("hosts a file's services, and ends with the last of them", async () => {
    const { done } = await host([SERVICES]);
    const pid = await shell.json('call', 'Echo', 'pid');
    expect((await shell.ipcm('reload', 'Ec')).stdout).to.equal('Reloaded Echo.\n');
    expect(await shell.json('call', 'Echo', 'pid')).not.to.equal(pid);
    expect((await shell.ipcm('stop', 'Echo')).stdout).to.equal('Stopped Echo.\n');
    expect((await shell.ipcm('stop', 'Fragile', '--kill')).stdout).to.equal('Killed Fragile.\n');
    expect((await done).code).to.equal(0);
    expect(readdirSync(shell.folder)).to.deep.equal([]);
  });

  it('adds replicas to a group on another bus, and stops them on SIGTERM', async () => {
    const own = await shell.start(Echo, { name: 'pool', group: true, runIn: 'inline' });
    const flags = ['--export=Echo', '--name=pool', '--group', '--replicas=2', `--bus=${own.info}`];
    const { child, done } = await host([SERVICES, ...flags]);
    expect(new Set(await shell.json('call', 'pool', 'pid', '--all')).size).to.equal(3);
    child.kill('SIGTERM');
    expect((await done).signal).to.equal('SIGTERM');
    expect(await own.all.pid()).to.deep.equal([process.pid]);
  });

  it('reloads when an imported file changes, and keeps the old code if the new is broken', async () => {
    const [file, word] = ['greeter.mjs', 'lib/word.mjs'].map((name) =>
      join(shell.folder, 'src', name),
    );
    mkdirSync(join(shell.folder, 'src/lib'), { recursive: true });
    writeFileSync(word, "export default 'Hello';");
    writeFileSync(
      file,
      `import { Service } from '${import.meta.resolve('@ipcm/runtime')}';
       import word from './lib/word.mjs';
       export default class Greeter extends Service {
         constructor(name) { super(); this.name = name; }
         greet() { return word + ' ' + this.name; }
       }`,
    );
    const route = join(shell.folder, 'bus');
    const flags = ['--watch', '--protocol=atomic-pipe'];
    const { info, until } = await host([file, 'Ada', ...flags], { IPCM_ROUTE: route });
    expect(JSON.parse(info)).to.include({ protocol: 'atomic-pipe', route });
    const greeter = await attach(info, 'Greeter');

    writeFileSync(word, 'export default (');
    await until('stderr', /^error: /m);
    expect(await greeter.call.greet()).to.equal('Hello Ada');
    writeFileSync(word, "export default 'Howdy';");
    await until('stderr', /Reloaded Greeter/);
    expect(await greeter.call.greet()).to.equal('Howdy Ada');
    await greeter.close();
  });

  it('says what is wrong with a file', async () => {
    const empty = join(shell.folder, 'empty.mjs');
    writeFileSync(empty, '');
    for (const [args, words, status] of [
      [[empty], 'exports no service', 1],
      [[`${empty}x`], 'no such file', 1],
      [[SERVICES, '--name=one'], 'Choose one of Echo, Fragile with --export', 2],
    ]) {
      const { stderr, code } = await shell.ipcm('run', ...args);
      expect(stderr).to.contain(words);
      expect(code).to.equal(status);
    }
  });
});
