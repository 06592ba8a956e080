import { readdirSync } from 'node:fs';
import { expect } from 'chai';
import { nodeOf, program, useProjects } from './project.js';

const node = process.execPath;
const HEAD = `
  import assert from 'node:assert/strict';
  import { execFileSync } from 'node:child_process';
  import { once } from 'node:events';
  import * as fs from 'node:fs';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { start } from '@ipcm/runtime';
  import { Probe } from './probe.js';
  const restart = (probe) => Promise.all([once(probe, 'restart'), probe.call.die().catch(() => {})]);
  const permanent = { restart: 'permanent', maxRestarts: 1 };
`;

describe('a program whose surroundings decay', () => {
  const newProject = useProjects();
  const projectOf = (main, files) =>
    newProject({ 'probe.js': program('probe.js'), 'main.js': HEAD + main, ...files });

  for (const protocol of ['unix-socket', 'atomic-pipe', 'message-files']) {
    for (const [what, cleaner] of [
      ['files', "execFileSync('find', [process.env.TMPDIR, '-type', 'f', '-delete'])"],
      ['folder', 'fs.rmSync(process.env.TMPDIR, { recursive: true, maxRetries: 5 })'],
    ]) {
      it(`goes on without its temporary ${what}, on ${protocol}`, async () => {
        const project = projectOf(`
          const options = { protocol: '${protocol}' };
          const a = await start(Probe, { ...options, ...permanent, name: 'a' });
          const b = await start(Probe, { ...options, name: 'b', runIn: 'thread' });
          await a.call.echo();
          ${cleaner};
          const c = await start(Probe, { ...options, name: 'c' });
          assert.equal(await c.call.askPeer('b'), 'peer');
          await assert.rejects(start(Probe, { ...options, name: 'b' }), { code: 'ERR_IPCM_NAME_TAKEN' });
          ${cleaner};
          await restart(a);
          for (const [probe, peer] of [[a, 'c'], [b, 'a'], [c, 'a']]) assert.equal(await probe.call.askPeer(peer), 'peer');
          const isListed = () => fs.readdirSync(process.env.TMPDIR).some((name) => fs.existsSync([process.env.TMPDIR, name, "info"].join("/")));
          while (!isListed()) await sleep(20);
          for (const probe of [a, b, c]) await probe.stop();`);
        await project.output([node, 'main.js']);
        expect(readdirSync(project.tmp)).to.eql([]);
      });
    }
  }

  it('starts a nested thread right after its temporary folder has gone', async () => {
    const project = projectOf(`
      const probe = await start(Probe, { exposeErrorDetails: true });
      fs.rmSync(process.env.TMPDIR, { recursive: true, maxRetries: 5 });
      await probe.call.nest('thread');
      await probe.stop();`);
    await project.output([node, 'main.js']);
  });

  it('does not bring back a store that another program has destroyed', async () => {
    const project = projectOf(`
      import protocol from '@ipcm/protocol-unix-socket';
      const place = { route: fs.realpathSync('.') + '/route', bus: 'main', options: {}, capabilities: protocol.capabilities };
      await protocol.spawn(place);
      const inbox = { frame() {}, wake() {}, peersChanged() {}, warn: assert.ifError, lost: assert.ifError };
      const link = await protocol.connect(place, { address: 'a', holder: 'h', record: '' }, inbox);
      const destroy = "import protocol from '@ipcm/protocol-unix-socket'; await protocol.unspawn(JSON.parse(process.argv[1]));";
      execFileSync(process.execPath, ['--input-type=module', '-e', destroy, JSON.stringify(place)]);
      console.log(await link.peers(''), fs.existsSync(place.route));
      await link.close(0);`);
    expect(await project.output([node, 'main.js'])).to.equal('[] false\n');
  });

  for (const version of [20, 26]) {
    it(`restarts and starts services after its working directory is pruned, on Node ${version}`, async () => {
      const project = projectOf(
        `
        const home = process.cwd();
        fs.mkdirSync('own');
        const probes = [await start(Probe, { ...permanent, exec: { cwd: 'own' }, redirect: { stderr: 'own/log' } })];
        fs.mkdirSync('releases/1', { recursive: true });
        process.chdir('releases/1');
        for (const runIn of ['process', 'thread']) probes.push(await start(Probe, { ...permanent, runIn, protocol: 'atomic-pipe' }));
        for (const name of ['own', 'releases/1', 'settings.env']) fs.rmSync(home + '/' + name, { recursive: true });
        for (const probe of probes) {
          await restart(probe);
          await probe.call.nest('process');
          await probe.call.inPool((await probe.call.askNested('where')).mark);
          await probe.stop();
        }`,
        {
          'settings.env': 'FROM_FILE=file',
          'preload.cjs': "process.env.MARK = process.env.FROM_FILE + '+preload';",
        },
      );
      const flags = ['--env-file=settings.env', '-r', './preload.cjs'];
      expect(await project.output([nodeOf(version), ...flags, 'main.js'])).to.equal(
        'file+preload\n'.repeat(3),
      );
    });
  }

  for (const version of [20, 26]) {
    it(`starts threads and a pool's threads in a pruned folder with no flag to help, on Node ${version}`, async () => {
      const project = projectOf(`
        fs.mkdirSync('release');
        process.chdir('release');
        const probe = await start(Probe, { ...permanent, runIn: 'thread' });
        await probe.call.openPool();
        fs.rmdirSync(process.cwd());
        await probe.call.inOpenPool('late');
        await restart(probe);
        await probe.call.nest('thread');
        await probe.stop();`);
      expect(await project.output([nodeOf(version), 'main.js'])).to.equal('late\n');
    });
  }

  it('gives a child in another folder the package that --import has found', async () => {
    const project = projectOf(
      `
      const probe = await start(Probe, { exec: { cwd: '/' } });
      console.log((await probe.call.where()).mark);
      await probe.stop();`,
      {
        'node_modules/agent/package.json': '{ "exports": { "import": "./index.mjs" } }',
        'node_modules/agent/index.mjs': "process.env.MARK = 'imported in ' + process.cwd();",
      },
    );
    expect(await project.output([node, '--import', 'agent', 'main.js'])).to.equal(
      'imported in /\n',
    );
  });

  it("finds an entity's store from the entity's file, wherever the program runs", async () => {
    const project = projectOf(
      `
      const { Tally } = await import('./app/tally.js');
      await (await start(Tally, { name: 'tally', store: { protocol: 'vault' } })).stop();`,
      {
        'app/tally.js': `import { Entity } from '@ipcm/runtime';
          export class Tally extends Entity { static module = import.meta.url; state = {}; }`,
        'app/node_modules/vault/index.js':
          "exports.stateStore = require('@ipcm/protocol-base').memoryStateStore;",
      },
    );
    await project.output([node, 'main.js']);
  });

  it('gives a child in another folder the same paths, also from NODE_OPTIONS', async () => {
    const project = projectOf(
      `
      const probe = await start(Probe, { exec: { cwd: '/' } });
      console.log((await probe.call.where()).mark);
      await probe.stop();`,
      {
        'a b.cjs': "process.env.MARK = require('found') + process.cwd();",
        'lib/found.js': "module.exports = 'found in ';",
        'lib/package.json': '{}',
      },
    );
    const env = { NODE_OPTIONS: '--require "./a b.cjs"', NODE_PATH: 'lib' };
    expect(
      await project.output([node, '--cpu-prof', '--cpu-prof-dir', 'profiles', 'main.js'], env),
    ).to.equal('found in /\n');
    expect(readdirSync(project.path('profiles'))).to.have.length(2);
  });

  it('finds a preloaded module though the program moved before it loaded ipcm', async () => {
    const project = projectOf(
      `
      for (const runIn of ['process', 'thread']) {
        const probe = await start(Probe, { runIn });
        console.log((await probe.call.where()).mark);
        await probe.stop();
      }`,
      {
        'move.js': "process.chdir('/'); await import('./main.js');",
        'preload.cjs': "process.env.MARK = 'marked';",
      },
    );
    const words = [node, '--require=./preload.cjs', 'move.js'];
    expect(await project.output(words, { PWD: project.folder })).to.equal('marked\n'.repeat(2));
  });

  it('goes on, and restarts services, once nobody reads its output', async () => {
    const project = projectOf(`
      console.log('up');
      await once(process.stdin.resume(), 'end');
      for (const runIn of ['process', 'thread', 'inline']) {
        const probe = await start(Probe, { ...permanent, runIn });
        await probe.call.print('lost');
        await assert.rejects(probe.call.askNested('echo'), { code: 'ERR_IPCM_REMOTE' });
        if (runIn !== 'inline') await restart(probe);
        await probe.call.inPool('lost');
        await probe.stop();
      }
      fs.writeFileSync('done', 'done');`);
    const run = project.launch([node, 'main.js']);
    await run.printed(/up/);
    for (const name of ['stdout', 'stderr']) run.child[name].destroy();
    run.child.stdin.end();
    expect([(await run.ended).code, project.read('done')]).to.eql([0, 'done']);
  });
});
