import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { eventually, fromManual, program, toolPath, useProjects } from './project.js';

const node = process.execPath;
const FILES = { 'probe.js': program('probe.js'), 'main.js': program('draining.js') };
const IN_ORDER = 'second stopped\nsecond-nested stopped\nfirst stopped\nfirst-nested stopped\n';
const afterUp = (text) => text.replace(/^.*up \[.*?\n/s, '');

describe('pm2', () => {
  const newProject = useProjects();

  for (const mode of ['fork', 'cluster']) {
    it(`in ${mode} mode runs the main program, logs its services, and lets it drain`, async () => {
      // The file `touch` says that pm2 has run before, so that it does not report a new installation.
      const project = newProject({ ...FILES, 'pm2/touch': '' });
      const env = {
        PM2_HOME: project.path('pm2'),
        PM2_DISCRETE_MODE: 'true',
        PM2_DISABLE_VERSION_CHECK: 'true',
        PM2_NO_INTERACTION: 'true',
        DRAIN: 'SIGINT',
      };
      const pm2 = (...args) => project.output([node, toolPath('pm2/bin/pm2'), ...args], env);
      const log = (kind) => project.read(`pm2/logs/app-${kind}${mode === 'fork' ? '' : '-0'}.log`);
      try {
        await pm2(
          ...fromManual('npx pm2').trim().split(' ').slice(2),
          ...(mode === 'fork' ? [] : ['-i', '1']),
        );
        await eventually(() => log('out').includes('up ['));
        await pm2('stop', 'app');
      } finally {
        await pm2('kill');
      }
      for (const name of ['first', 'second']) {
        expect(log('out')).to.include(`printed by ${name}\npool of ${name}\n`);
        expect(log('error')).to.include(`printed by ${name}\n`);
      }
      expect(afterUp(log('out')).replace('drained drained\n', '')).to.equal(IN_ORDER);
      expect(log('out')).to.include('drained drained');
    });
  }
});

describe('a signal', () => {
  const newProject = useProjects();

  async function launch(env) {
    const run = newProject(FILES).launch([node, 'main.js'], env);
    return [run, JSON.parse((await run.printed(/up (.*)\n/))[1])];
  }

  for (const signal of ['SIGTERM', 'SIGHUP']) {
    it(`to every process, as systemd sends ${signal}, stops the services in the program's order`, async () => {
      const [run, pids] = await launch();
      for (const pid of [run.child.pid, ...pids]) process.kill(pid, signal);
      expect(await run.ended).to.include({ signal });
      expect(afterUp(run.stdout)).to.equal(IN_ORDER);
    });
  }

  it('to every process is left to a program that drains, and a later one to a service ends that', async () => {
    const [run, pids] = await launch({ DRAIN: 'SIGTERM', LINGER: '1' });
    for (const pid of [run.child.pid, ...pids]) process.kill(pid, 'SIGTERM');
    await run.printed(/drained drained/);
    process.kill(pids[0], 'SIGTERM');
    expect(await run.ended).to.include({ code: 0 });
    expect(run.stdout).to.include('first signal\nfirst-nested stopped\n');
  });

  it('to a service ends it while its starter is stopped', async () => {
    const [run, pids] = await launch();
    run.child.kill('SIGSTOP');
    process.kill(pids[1], 'SIGTERM');
    await run.printed(/first-nested signal/);
  });
});

describe('a container', () => {
  const newProject = useProjects();

  it('ends on SIGTERM as PID 1, after its services', async () => {
    const run = newProject(FILES).launch([
      'unshare',
      '--pid',
      '--fork',
      '--kill-child',
      '--mount-proc',
      node,
      'main.js',
    ]);
    await run.printed(/up /);
    const { pid } = run.child;
    process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')), 'SIGTERM');
    expect(await run.ended).to.include({ code: 143 });
    expect(afterUp(run.stdout)).to.equal(IN_ORDER);
  });

  it('with a read-only temporary folder runs a bus that has a route, and names the cure for another', async () => {
    const project = newProject({
      ...FILES,
      'main.js': `
        import { start } from '@ipcm/runtime';
        import { Probe } from './probe.js';
        for (const protocol of ['unix-socket', 'atomic-pipe', 'message-files']) {
          const probe = await start(Probe, { protocol, route: protocol });
          console.log(await probe.call.echo(protocol));
          await probe.stop();
        }
        await start(Probe).catch((error) => console.log(error.code, error.message));`,
    });
    const script = 'mount -t tmpfs -o ro none "$TMPDIR" && exec "$0" main.js';
    expect(await project.output(['unshare', '--mount', 'sh', '-c', script, node])).to.match(
      /^unix-socket\natomic-pipe\nmessage-files\nERR_IPCM_UNSUPPORTED .*Set TMPDIR.*route/,
    );
  });

  it("has a unit in the manual that systemd's own check accepts", async () => {
    const project = newProject({ 'app.service': fromManual('app.service') });
    const { code, stderr } = await project.launch([
      'systemd-analyze',
      'verify',
      join(project.folder, 'app.service'),
    ]).ended;
    expect(code, stderr).to.equal(0);
    expect(stderr).not.to.include('app.service');
  });
});
