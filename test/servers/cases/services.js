import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readlinkSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { attach, connect, spawnBus, start } from '@ipcm/runtime';
import { expect } from 'chai';
import { canIsolate, spawnIsolated } from '../namespaces.js';
import { startProxy } from '../proxy.js';
import { WHOLE_SUITE } from '../suite.js';
import { expectEveryKindOfCall } from './calls.js';
import { Ledger } from './programs/ledger.js';
import { rejectionOf, unique, until } from './test-bus.js';

const HOST = fileURLToPath(new URL('programs/host.js', import.meta.url));

const spawnHost = (label = '') =>
  spawn(process.execPath, [HOST], {
    env: { ...process.env, LEDGER_LABEL: label },
    stdio: ['pipe', 'pipe', 'inherit'],
  });

function folderFor(later) {
  const folder = mkdtempSync(join(tmpdir(), 'host-'));
  later(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

function stageFor({ protocol, server, options, later }) {
  async function openBus(extra) {
    const settings = {
      protocol: protocol.name,
      route: server.url,
      name: unique(),
      options: { ...options, ...extra },
    };
    const bus = await spawnBus(settings);
    later(() => bus.shutdown({ destroy: true }));
    return { bus, settings };
  }

  async function startLedger(bus, options) {
    const ledger = await start(Ledger, { bus, name: 'ledger', ...options });
    later(() => ledger.stop());
    return ledger;
  }

  async function attachLedger(bus) {
    const ledger = await attach(bus, 'ledger');
    later(() => ledger.close());
    return ledger;
  }

  function adopt(child) {
    // The program is killed, and cannot remove its own files.
    const folder = folderFor(later);
    const closed = once(child, 'close');
    later(() => (child.kill('SIGKILL'), closed));
    return async (bus, service) => {
      child.stdin.write(`${JSON.stringify({ bus, service, folder })}\n`);
      await Promise.race([once(child.stdout, 'data'), closed]);
    };
  }

  return { openBus, startLedger, attachLedger, adopt };
}

export function services(context) {
  const { server, options, passwordOption, durable, later } = context;
  const { openBus, startLedger, attachLedger, adopt } = stageFor(context);

  it('carries 5 MiB there and back', async () => {
    const ledger = await startLedger((await openBus()).bus);
    const bytes = randomBytes(5 * 1024 * 1024);
    expect(bytes.equals(await ledger.call.echo(bytes))).to.equal(true);
  });

  it('carries meta, events, callbacks, handles and uploads', async () =>
    expectEveryKindOfCall((await openBus()).bus, WHOLE_SUITE ? 'process' : 'inline'));

  it('goes on with casts across a crash of the server', async () => {
    const ledger = await startLedger((await openBus()).bus);
    const numbers = Array.from({ length: 2000 }, (_, number) => number);
    let restart;
    for (let first = 0; first < numbers.length; first += 20) {
      const casts = numbers.slice(first, first + 20).map((number) => ledger.cast.add(number));
      if (first === 1000) restart = server.restart({ crash: true });
      await Promise.all(casts);
    }
    await restart;
    // Core NATS may lose a call that is on its way at the crash.
    await until(() =>
      ledger
        .with({ timeout: 1000 })
        .call.echo(true)
        .catch(() => false),
    );
    const handled = await ledger.call.numbers();
    expect(handled).to.eql(durable ? numbers : [...new Set(handled)].sort((a, b) => a - b));
    expect(handled).to.include(0);
  });

  it('can be joined by its info alone, given only the password', async () => {
    const { bus } = await openBus();
    const password = decodeURIComponent(new URL(server.url).password);
    expect(bus.info).not.to.include(password).and.not.to.include(new URL(server.url).password);
    const { route } = JSON.parse(bus.info);
    const client = await connect(bus.info, 'guest', {
      route,
      options: { [passwordOption]: password },
    });
    later(() => client.disconnect());
    await client.send('guest', 'hello');
    expect(await client.receive()).to.have.property('content', 'hello');
  });

  it('spreads one name over separate programs, and goes on when one is killed', async () => {
    const { bus, settings } = await openBus();
    const hosts = ['a', 'b'].map((label) => spawnHost(label));
    const service = { name: 'ledger', group: true, runIn: 'inline' };
    await Promise.all(hosts.map((host) => adopt(host)(settings, service)));
    const ledger = await attachLedger(bus);
    expect(await ledger.all.label()).to.have.members(['a', 'b']);

    hosts[0].kill('SIGKILL');
    await once(hosts[0], 'exit');
    await until(async () => (await ledger.all.label().catch(() => [])).length === 1);
    expect(await ledger.call.label()).to.equal('b');
  });

  it('serves from its own network, PID and mount namespaces, until its cable is pulled', async function () {
    if (!canIsolate()) this.skip();
    const { bus, settings } = await openBus();
    const { child, gateway, unplug } = await spawnIsolated([process.execPath, HOST]);
    const serve = adopt(child);
    const proxy = await startProxy(server.url, gateway);
    later(() => proxy.close());
    const far = { ...settings, route: proxy.url, options: { ...options, leaseMs: 1000 } };
    await serve(far, { name: 'ledger' });

    const ledger = await attachLedger(bus);
    const refusal = rejectionOf(ledger.with({ timeout: 0 }).call.never());
    const ours = ['net', 'pid', 'mnt'].map((kind) => readlinkSync(`/proc/self/ns/${kind}`));
    const theirs = await ledger.call.namespaces();
    expect(new Set([...ours, ...theirs]).size).to.equal(6);
    unplug();
    expect(await refusal).to.have.property('code', 'ERR_IPCM_PEER_GONE');
  });
}

/** How the runtime takes what a link reports. These are slow and alike on every server, so one runs them. */
export function servicesInTrouble(context) {
  const { server, later } = context;
  const { openBus, startLedger, attachLedger, adopt } = stageFor(context);

  for (const whose of ['its starter', 'another program']) {
    it(`fails the calls of ${whose} to a handler that blocks past the lease, and serves again`, async () => {
      const { bus, settings } = await openBus({ leaseMs: 600 });
      let ledger;
      if (whose === 'its starter') ledger = await startLedger(bus);
      else {
        await adopt(spawnHost())(settings, { name: 'ledger', runIn: 'inline' });
        ledger = await attachLedger(bus);
      }
      await ledger.cast.add(7);
      const pid = await ledger.call.pid();
      const refusal = rejectionOf(ledger.with({ timeout: 0 }).call.freeze());
      later(() => process.kill(pid, 'SIGCONT'));
      expect(await refusal).to.have.property('code', 'ERR_IPCM_PEER_GONE');
      process.kill(pid, 'SIGCONT');
      await until(() => ledger.call.echo(true).catch(() => false));
      expect(await ledger.call.numbers()).to.eql([7]);
    });
  }

  it('fails the open calls of a caller that blocks past the lease, and serves it again', async () => {
    const { bus } = await openBus({ leaseMs: 1000 });
    const ledger = await startLedger(bus, { mailboxLimit: 4 });
    const witness = join(folderFor(later), 'given-up');
    const refusal = rejectionOf(ledger.with({ timeout: 0 }).call.touchWhenAborted(witness));
    await ledger.call.echo();
    const blocker = new Int32Array(new SharedArrayBuffer(4));
    for (let tries = 0; tries < 1500 && !existsSync(witness); tries++)
      Atomics.wait(blocker, 0, 0, 20);
    expect(await refusal).to.have.property('code', 'ERR_IPCM_PEER_GONE');
    await until(() => ledger.call.echo(true).catch(() => false));
    const numbers = Array.from({ length: 20 }, (_, number) => number);
    expect(await Promise.all(numbers.map((number) => ledger.call.echo(number)))).to.eql(numbers);
  });

  it('stops a service and its bus while the server is out of reach', async () => {
    const { settings } = await openBus();
    const proxy = await startProxy(server.url);
    const bus = await spawnBus({ ...settings, route: proxy.url });
    const ledger = await start(Ledger, {
      bus,
      name: 'ledger',
      runIn: 'inline',
      shutdownTimeout: 500,
    });
    // Its mailbox is looked for when it ends.
    const unnamed = await start(Ledger, {
      bus,
      runIn: 'inline',
      restart: 'permanent',
      shutdownTimeout: 500,
    });
    const client = await bus.connect('client');
    await client.send('client', 'hello');
    await client.receive();
    await proxy.close();
    await Promise.all([ledger.stop(), unnamed.stop(), client.disconnect()]);
    await bus.shutdown();
    expect(client.disconnected).to.equal(true);
  });
}
