import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { connect as dial } from 'node:net';
import { dirname, join } from 'node:path';
import { prefixed } from '@ipcm/protocol-base';
import unixSocket from '@ipcm/protocol-unix-socket';
import { connect, pidIsRunning, setDefaultProtocol, spawnBus, viable } from '@ipcm/runtime';
import { expect } from 'chai';
import { Probe } from '#fixtures/probe';
import { eventually, expectCode } from '#support/outcomes';
import { leftInTmp, runProgram } from '#support/program';
import { useStage } from '#support/stage';
import { withoutSecrets } from '../../dist/bus/info.js';

const routeOf = ({ info }) => JSON.parse(info).route;

describe('a bus', () => {
  const stage = useStage();

  it('lives in a private folder, which shutdown removes after stopping what is on it', async () => {
    const bus = await stage.bus();
    const [probe, client] = [await stage.start(Probe, { bus }), await bus.connect('c')];
    expect(statSync(dirname(routeOf(bus))).mode & 0o777).to.equal(0o700);
    await Promise.all([once(bus, 'shutdown'), bus.shutdown()]);
    expect([
      (await probe.exited).reason,
      client.disconnected,
      existsSync(dirname(routeOf(bus))),
    ]).to.eql(['stopped', true, false]);
    await expectCode(connect(bus.info, 'late'), 'UNREACHABLE');
  });

  it('opens no network port by default', async () => {
    const { servicePid } = await stage.start(Probe);
    const descriptors = `/proc/${servicePid}/fd`;
    const sockets = readdirSync(descriptors).flatMap((fd) => {
      try {
        return /^socket:\[(\d+)/.exec(readlinkSync(join(descriptors, fd)))?.[1] ?? [];
      } catch {
        // It has been closed since it was listed.
        return [];
      }
    });
    const onNetwork = ['tcp', 'tcp6', 'udp', 'udp6']
      .filter((table) => existsSync(`/proc/net/${table}`))
      .flatMap((table) => readFileSync(`/proc/net/${table}`, 'utf8').split('\n'))
      .map((row) => row.trim().split(/ +/)[9]);
    expect(sockets).not.to.eql([]);
    expect(sockets.filter((inode) => onNetwork.includes(inode))).to.eql([]);
  });

  it("is shared by a program's services, and removed after the last", async () => {
    const first = await stage.start(Probe);
    const [second, third] = [
      await stage.start(Probe, { runIn: 'inline' }),
      await stage.start(Probe, { bus: first.info, runIn: 'inline' }),
    ];
    await first.stop();
    expect(await second.call.relay(third.name, 'echo', [1])).to.equal(1);
    await second.stop();
    expect(await third.call.echo(2)).to.equal(2);
    await third.stop();
    expect(existsSync(routeOf(first))).to.equal(false);
  });

  it('asks every peer to end on terminate, and waits for them', async () => {
    const bus = await stage.bus();
    const [probe, client] = [
      await stage.start(Probe, { bus, restart: 'permanent' }),
      await bus.connect('c'),
    ];
    client.on('message', ({ content }) => content.terminate && client.disconnect());
    await bus.terminate();
    await bus.wait();
    expect([(await probe.exited).reason, client.disconnected]).to.eql(['stopped', true]);
  });

  it("at a named route, is left to the others by a program's end", async () => {
    const route = stage.path('shared');
    const ours = await stage.start(Probe, { route, name: 'ours' });
    const program = runProgram(
      stage,
      `const theirs = await start(Probe, { route: 'shared' }); console.log(await theirs.call.relay('ours', 'echo', ['met'])); theirs.unref();`,
    );
    expect(await program.ended).to.include({ code: 0, stdout: 'met\n' });
    expect([await ours.call.echo(1), leftInTmp(stage)]).to.eql([1, []]);
  });

  for (const protocol of ['unix-socket', 'message-files']) {
    it(`starts again on ${protocol} after everything was killed`, async () => {
      const options = { protocol, route: stage.path('bus'), name: 'p', restart: 'permanent' };
      const program = runProgram(
        stage,
        `
        const probe = await start(Probe, ${JSON.stringify(options)});
        await ipcm.connect(probe.info, 'client');
        process.kill(probe.servicePid, 'SIGKILL');
        process.kill(process.pid, 'SIGKILL');`,
      );
      await program.ended;
      const probe = await stage.start(Probe, options);
      expect(await probe.call.echo(1)).to.equal(1);
      expect((await connect(probe.info, 'client')).id).to.equal('client');
    });
  }

  it('keeps a durable store at a named route, unless told to destroy it', async () => {
    const options = { protocol: 'message-files', route: stage.path('store') };
    await (await spawnBus(options)).shutdown();
    expect(readdirSync(options.route)).to.have.length(1);
    await (await spawnBus(options)).shutdown({ destroy: true });
    expect(existsSync(options.route)).to.equal(false);
  });

  it('without guard, outlives the program that made it', async () => {
    const { stdout } = await runProgram(
      stage,
      'console.log((await spawnBus({ guard: false })).info);',
    ).ended;
    const client = await connect(stdout.trim(), 'later');
    expect(await client.peers()).to.eql([]);
    await client.disconnect();
  });

  it('passes to a new owner on cleave, which removes it on SIGTERM', async () => {
    const { stdout } = await runProgram(
      stage,
      'const bus = await spawnBus(); console.log(JSON.stringify([bus.info, await bus.cleave()]));',
    ).ended;
    const [info, pid] = JSON.parse(stdout);
    const probe = await stage.start(Probe, { bus: info });
    process.kill(pid, 'SIGTERM');
    expect(await probe.exited).to.include({ reason: 'stopped' });
    await eventually(() => !pidIsRunning(pid));
    expect(leftInTmp(stage)).to.eql([]);
  });

  it('loses nothing to garbage on a socket', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal] });
    const call = probe.call.gated(stage.path('gate'), 'unharmed');
    const sockets = join(routeOf(probe), 'ipcm-main', 'sockets');
    const greeted = (...frames) => Buffer.concat([Buffer.from('ipcm/1\r\n'), ...frames]);
    const batch = (text) =>
      prefixed(Buffer.concat([Buffer.from([1, 0]), prefixed(Buffer.from(text))]));
    const garbage = [
      Buffer.from('GET / HTTP/1.1\r\n\r\n'),
      greeted(Buffer.alloc(9, 0xff)),
      greeted(
        prefixed(Buffer.from([9, 0, 0, 0, 0, 0])),
        prefixed(Buffer.from('nonsense')),
        prefixed(Buffer.from([1, 1, 0, 0, 0, 0, 255, 255, 255, 127, 1, 97])),
      ),
      greeted(
        batch(
          '[["x","x","x",1,""],[0,null,0,0,0,"echo"],[0,[],0,0,0,"constructor"],[1,1,0,0,0,null],[0,{},[],0,0,{}],[7,null,0]]',
        ),
      ),
      greeted(batch('[["x","x","x",1,""],[0,["half"],0,0,0,"record"]]').subarray(0, -5)),
    ];
    for (const socket of readdirSync(sockets))
      for (const bytes of garbage)
        await once(
          dial(join(sockets, socket))
            .on('error', () => {})
            .resume()
            .end(bytes),
          'close',
        );
    stage.write('gate', '');
    expect([await call, await probe.call.recorded()]).to.eql(['unharmed', []]);
    await eventually(() =>
      ['sent garbage', 'format version 9', 'larger than this bus allows'].every((text) =>
        stage.log().includes(text),
      ),
    );
  });

  for (const [serializer, arrives] of [
    ['json', { when: new Date(0).toJSON() }],
    ['v8', { when: new Date(0) }],
  ]) {
    it(`uses the serializer ${serializer} in its children too`, async () => {
      expect(
        await (await stage.start(Probe, { serializer })).call.echo({ when: new Date(0) }),
      ).to.eql(arrives);
    });
  }

  it('refuses on arrival what nests too deep, which the serializer json lets go', async () => {
    const probe = await stage.start(Probe, { serializer: 'json', runIn: 'inline' });
    const nested = (depth) => JSON.parse('{"a":'.repeat(depth) + 'null' + '}'.repeat(depth));
    await probe.call.record(nested(1000));
    await expectCode(probe.call.record(nested(1001)), 'TOO_LARGE', /1000 deep/);
    expect((await probe.inspect())[0].calls).to.equal(2);
  });

  it('leaves counts of a newer format as they are, and refuses to sum them', async () => {
    const bus = await stage.bus();
    const reader = await bus.connect('reader');
    async function sendOne() {
      const sender = await bus.connect('sender');
      await sender.send('reader', 1);
      await sender.disconnect();
      await reader.receive();
    }
    await sendOne();
    const notes = join(routeOf(bus), 'ipcm-main', 'notes');
    const path = join(
      notes,
      readdirSync(notes).find((key) => key.startsWith('stats-')),
    );
    const newer = readFileSync(path, 'utf8').replace('"version":1', '"version":2');
    writeFileSync(path, newer);
    await sendOne();
    expect(readFileSync(path, 'utf8')).to.equal(newer);
    await expectCode(reader.readStats('sender'), 'NEWER_FORMAT', /version 2/);
  });

  it("uses a user's serializer in its children too", async () => {
    const source =
      "export default { name: 'loud', module: import.meta.url, encode: (v) => JSON.stringify(v).toUpperCase(), decode: JSON.parse };";
    const { default: serializer } = await import(stage.write('loud.mjs', source));
    expect(await (await stage.start(Probe, { serializer })).call.echo('quiet')).to.equal('QUIET');
  });
});

describe('info', () => {
  it('is refused by name if it is newer, or is not one', async () => {
    await expectCode(connect('{"ipcm":2}', 'a'), 'NEWER_FORMAT', /version 2/);
    for (const info of ['', 'null', '{}', undefined, 5])
      await expectCode(connect(info, 'a'), 'BAD_OPTION');
  });

  for (const [route, shown] of Object.entries({
    'postgres://app:hunter2@db:5432/main?sslmode=require':
      'postgres://app@db:5432/main?sslmode=require',
    'postgres://app:p@ss/w:rd@db/main': 'postgres://app@db/main',
    'postgres://db/main?password=hunter2&user=app&sslpassword=x': 'postgres://db/main?user=app',
    'mysql://root@db/main': 'mysql://root@db/main',
    'redis://:hunter2@cache': 'redis://cache',
    'nats://token@one:4222,nats://u:p@two:4222': 'nats://one:4222,nats://u@two:4222',
    '/var/a@b:c': '/var/a@b:c',
  })) {
    it(`shows ${route} as ${shown}`, () => expect(withoutSecrets(route)).to.equal(shown));
  }
});

describe('choosing a protocol', () => {
  const stage = useStage();

  it('takes a short name, a package name or an object, and a default', async () => {
    for (const protocol of ['atomic-pipe', '@ipcm/protocol-atomic-pipe', unixSocket]) {
      expect(await (await stage.start(Probe, { protocol })).call.echo(1)).to.equal(1);
    }
    setDefaultProtocol('memory');
    stage.after(() => setDefaultProtocol('unix-socket'));
    expect((await stage.bus()).capabilities.scope).to.equal('thread');
  });

  it('takes polling: false where a protocol polls, and refuses an option that it lacks', async () => {
    for (const protocol of ['unix-socket', 'shared-memory']) {
      const probe = await stage.start(Probe, {
        protocol,
        runIn: 'thread',
        options: { polling: false },
      });
      expect(await probe.call.echo(1)).to.equal(1);
      await expectCode(
        spawnBus({ protocol, options: { poling: false } }),
        'BAD_OPTION',
        /takes polling/,
      );
      await expectCode(
        spawnBus({ protocol, options: { polling: 'no' } }),
        'BAD_OPTION',
        /true or false/,
      );
    }
    for (const protocol of ['memory', 'atomic-pipe', 'message-files'])
      await expectCode(
        spawnBus({ protocol, options: { durable: true } }),
        'BAD_OPTION',
        /no option durable/,
      );
  });

  it('says how to install one that is missing', () => {
    cpSync(new URL('../../dist/bundle', import.meta.url), stage.path('bundle'), {
      recursive: true,
    });
    stage.write('package.json', '{ "type": "module" }');
    const main = stage.write(
      'main.js',
      "import { spawnBus } from './bundle/index.js'; await spawnBus({ protocol: 'sqlite' });",
    );
    const { stderr } = spawnSync(process.execPath, [main], { cwd: stage.folder, encoding: 'utf8' });
    expect(stderr).to.include("'sqlite' is not installed. Run: npm install @ipcm/protocol-sqlite");
  });

  it('says whether one is viable, and never throws', async () => {
    expect(await viable('unix-socket')).to.eql({ ok: true, reason: undefined });
    const broken = {
      ...unixSocket,
      checkViable: () => Promise.reject(new Error('no kernel for it')),
    };
    expect(await viable(broken)).to.eql({ ok: false, reason: 'no kernel for it' });
    for (const protocol of ['carrier-pigeon', 'fs', 'chai', null, {}])
      expect(await viable(protocol)).to.include({ ok: false });
    await expectCode(spawnBus({ protocol: broken }), 'UNSUPPORTED', /no kernel for it/);
  });

  it('tells a process that runs from one that does not, or may not be signalled', async () => {
    const program = runProgram(
      stage,
      `if (process.getuid() === 0) process.setuid(65534); console.log(ipcm.pidIsRunning(1));`,
    );
    expect((await program.ended).stdout).to.equal('-1\n');
    expect([pidIsRunning(process.pid), pidIsRunning(program.pid)]).to.eql([1, 0]);
    expect(() => pidIsRunning(0)).to.throw(/positive/);
  });
});
