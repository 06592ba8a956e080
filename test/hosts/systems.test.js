import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { installedNode } from '../nodes.js';
import { program, toolPath, useProjects } from './project.js';

const FILES = { 'probe.js': program('probe.js'), 'tour.js': program('tour.js') };
const TOUR = ['process', 'thread', 'inline']
  .map((runIn) => `${runIn} worker\n${runIn} pool\n${runIn} stopped\n`)
  .join('');

describe('Node for Windows, under Wine', () => {
  const newProject = useProjects();
  const env = () => ({
    WINEPREFIX: join(process.env.IPCM_HOSTS, 'wine'),
    // Debian's Wine finds its server by this folder. With two servers on one prefix, spawns fail.
    TMPDIR: process.env.IPCM_HOSTS,
    WINEDLLOVERRIDES: 'mscoree=;mshtml=',
    WINEDEBUG: '-all',
    NODE_SKIP_PLATFORM_CHECK: '1',
  });

  // Into a file, since Node under Wine cannot open a pipe of Linux's.
  async function run(files, ...args) {
    const project = newProject(files);
    const words = [
      'sh',
      '-c',
      'wine "$@" </dev/null >out 2>err',
      'sh',
      installedNode(20, 'windows'),
      ...args,
    ];
    const { code } = await project.launch(words, env()).ended;
    return { code, stdout: project.read('out'), all: project.read('out') + project.read('err') };
  }

  // It ends the server of this test's own prefix, and no other.
  after(() => newProject({}).launch(['wineserver', '--kill'], env()).ended);

  it('runs placements, nesting, workers, pools, restarts and stops', async () => {
    const { code, stdout, all } = await run(FILES, 'tour.js');
    expect({ code, stdout }, all).to.eql({ code: 0, stdout: TOUR });
  });

  it('stops its services and exits on SIGHUP, which Windows cannot raise', async () => {
    const main = `
      import { start } from '@ipcm/runtime';
      import { Probe } from './probe.js';
      process.env.TELL_CLEANUP = '1';
      await start(Probe, { name: 'probe', startTimeout: 0 });
      // What Node does when the console closes.
      process.emit('SIGHUP', 'SIGHUP');`;
    const { code, stdout, all } = await run({ ...FILES, 'main.js': main }, 'main.js');
    expect({ code, stdout }, all).to.eql({ code: 129, stdout: 'probe stopped\n' });
  });

  // Each process takes seconds to start here, so the whole suite is for those who ask.
  const only =
    process.env.IPCM_WINE_CASES ??
    '^test_(generic|link_(claims|delivery|departure|frame_sizes|killed_holder|notes|peers)|nested_services|reload|restart|stream|unspawn_leaves_nothing)$';

  it('passes cases of the conformance suite', async function () {
    this.timeout(0);
    const command = '../node_modules/@ipcm/testkit/bin/ipcm-testkit.js';
    const { code, stdout, all } = await run(
      {},
      command,
      'unix-socket',
      '--only',
      only,
      '--timeout',
      '300000',
    );
    expect(code, all).to.equal(0);
    expect(stdout).to.match(/^ok \d+ - test_\w+$/m);
  });
});

describe('Bun', () => {
  const newProject = useProjects();

  it('runs placements, nesting, workers, pools, restarts and stops', async () => {
    const bun = toolPath('@oven/bun-linux-x64/bin/bun');
    expect(await newProject(FILES).output([bun, '--no-install', 'tour.js'])).to.equal(TOUR);
  });
});

describe('an imitation of macOS', () => {
  const newProject = useProjects();
  const files = { ...FILES, 'macos.cjs': program('macos.cjs') };
  const node = [process.execPath, '-r', './macos.cjs'];

  it('runs a bus whose path is too long for a socket', async () => {
    const project = newProject(files);
    const TMPDIR = join(project.tmp, 't'.repeat(90));
    expect(await project.output([...node, 'tour.js'], { TMPDIR })).to.equal(TOUR);
    expect(readdirSync(TMPDIR)).to.eql([]);
  });

  it('takes a listener with a full backlog for alive, and a killed one for dead', async () => {
    const head =
      "import { Presence } from '@ipcm/protocol-base'; const presence = new Presence('.'); setInterval(() => {}, 1000);";
    const project = newProject({
      ...files,
      'holder.js': `${head} await presence.announce('holder'); console.log('up');`,
      'caller.js': `${head}
        process.once('refused', () => console.log('refused'));
        const answers = await Promise.all(Array.from({ length: 520 }, () => presence.isAlive('holder')));
        console.log([...new Set(answers)]);
        process.exit();`,
    });
    const holder = project.launch([...node, 'holder.js']);
    await holder.printed(/up/);
    holder.child.kill('SIGSTOP');
    const caller = project.launch([...node, 'caller.js']);
    await caller.printed(/refused/);
    holder.child.kill('SIGCONT');
    expect((await caller.ended).stdout).to.equal('refused\n[ true ]\n');
    holder.child.kill('SIGKILL');
    await holder.ended;
    expect(await project.output([...node, 'caller.js'])).to.equal('[ false ]\n');
  });
});
