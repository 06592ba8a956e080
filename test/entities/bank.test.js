import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import fc from 'fast-check';
import { eventually, range } from '../../packages/runtime/test/support/outcomes.js';
import { useStage } from '../../packages/runtime/test/support/stage.js';
import { describeWithServer, startProxy } from '../servers/index.js';
import { canIsolate, spawnIsolated } from '../servers/namespaces.js';

const HOST = [process.execPath, fileURLToPath(new URL('bank-host.js', import.meta.url))];
const ACCOUNTS = 1000;
const LEASE_MS = 2000;
const seed = Number(process.env.IPCM_CHAOS_SEED ?? 1);
const stores = (process.env.IPCM_BANK_STORES ?? 'postgres').split(',');

/** A host in a network namespace of its own, where that is allowed, with a relay to each server. */
async function startHost(stage, bus, storeUrl) {
  const { child, gateway } = canIsolate()
    ? await spawnIsolated(['sh', '-c', 'exec "$@" 2>/dev/null', 'sh', ...HOST])
    : { child: spawn(HOST[0], HOST.slice(1), { stdio: ['pipe', 'pipe', 'ignore'] }) };
  const [toBus, toStore] = [
    await startProxy(bus.route, gateway),
    await startProxy(storeUrl, gateway),
  ];
  const closed = once(child, 'close').then(() => Promise.all([toBus.close(), toStore.close()]));
  stage.after(() => (child.kill('SIGKILL'), closed));
  const settings = { bus: { ...bus, route: toBus.url }, store: toStore.url, folder: stage.folder };
  child.stdin.on('error', () => {}).write(`${JSON.stringify(settings)}\n`);
  // A start can meet a server that is restarting.
  if (await Promise.race([once(child.stdout, 'data').then(() => false), closed]))
    return startHost(stage, bus, storeUrl);
  const pid = gateway
    ? Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8'))
    : child.pid;
  const isUp = () => child.exitCode === null && child.signalCode === null;
  return {
    child,
    toBus,
    toStore,
    closed,
    isUp,
    signal: (name) => isUp() && pid > 0 && process.kill(pid, name),
  };
}

async function partition(...relays) {
  for (const relay of relays) relay.fallSilent();
  await sleep(1.5 * LEASE_MS);
  for (const relay of relays) relay.recover();
  for (const relay of relays) relay.cut();
}

const FAULTS = {
  kill: (host) => (host.child.kill('SIGKILL'), host.closed),
  leave: (host) => (host.child.stdin.end(), host.closed),
  async pause(host) {
    host.signal('SIGSTOP');
    await sleep(1.5 * LEASE_MS);
    host.signal('SIGCONT');
  },
  cutOff: (host) => partition(host.toBus, host.toStore),
  cutFromBus: (host) => partition(host.toBus),
  cutFromStore: (host) => partition(host.toStore),
  // A commit is nearly always on its way, so some of these lose a reply to one that was applied.
  async dropReplies(host) {
    for (let cuts = 0; cuts < 10; cuts++) await sleep(30).then(() => host.toStore.cut());
  },
  restartStore: (_host, server) => server.restart({ crash: true }),
};

describeWithServer('a bank under fire', 'nats', { shareable: true }, (busServer) => {
  for (const kind of stores) {
    const args = kind === 'redis' ? ['--appendonly', 'yes', '--appendfsync', 'always'] : [];
    describeWithServer(`on ${kind}`, kind, { args }, (storeServer) => {
      const stage = useStage();

      it(`makes each transfer exactly once (seed ${seed})`, async function () {
        const count = Number(process.env.IPCM_BANK_FAULTS ?? 0);
        const kinds = Object.keys(FAULTS);
        const faults = count
          ? fc.sample(fc.noBias(fc.constantFrom(...kinds)), { seed, numRuns: count })
          : kinds;
        this.timeout(120_000 + faults.length * 20_000);
        const numbers = fc.sample(fc.noBias(fc.nat()), { seed, numRuns: 9973 });
        let drawn = 0;
        const draw = (below) => numbers[drawn++ % numbers.length] % below;

        const settings = {
          protocol: 'nats',
          route: busServer.url,
          name: `bank-${kind}-${process.pid}`,
          options: { leaseMs: LEASE_MS },
        };
        const bus = await stage.bus({ ...settings, options: {} });
        const hosts = [];
        const fillUp = async () => {
          for (const n of range(3))
            if (!hosts[n]?.isUp()) hosts[n] = await startHost(stage, settings, storeServer.url);
        };
        await fillUp();
        const bank = await attach(bus, 'bank', { timeout: 3000 });
        const persist = async (call) => {
          for (const deadline = Date.now() + 90_000; ; await sleep(20)) {
            const outcome = await call().then(
              (value) => ({ value }),
              (error) => ({ error }),
            );
            if ('value' in outcome) return outcome.value;
            if (Date.now() > deadline) throw outcome.error;
          }
        };

        const made = [];
        let [next, goesOn] = [0, true];
        stage.after(() => (goesOn = false));
        const callers = Promise.all(
          range(16).map(async () => {
            while (goesOn) {
              const [id, from, to, amount] = [
                next++,
                draw(ACCOUNTS),
                draw(ACCOUNTS),
                1 + draw(200),
              ];
              const account = bank.get(`a${from}`).with({ idempotencyKey: `t${id}` });
              if (await persist(() => account.call.transfer(id, `a${to}`, amount))) made.push(id);
              await sleep(20);
            }
          }),
        );
        for (const fault of faults) {
          const before = next;
          await Promise.race([callers, eventually(() => next > before + 30)]);
          await FAULTS[fault](hosts[draw(3)], storeServer);
          await fillUp();
        }
        goesOn = false;
        await callers;
        await fillUp();

        const all = (states, field) =>
          states.flatMap((state) => state[field]).sort((a, b) => a - b);
        const states = await eventually(async () => {
          const found = await Promise.all(
            range(ACCOUNTS).map((n) => persist(() => bank.get(`a${n}`).call.read())),
          );
          return new Set(all(found, 'received')).size >= made.length && found;
        });
        made.sort((a, b) => a - b);
        expect(made.length).to.be.above(faults.length * 10);
        expect([all(states, 'sent'), all(states, 'received')]).to.eql([made, made]);
        expect(all(states, 'balance').reduce((sum, balance) => sum + balance)).to.equal(
          ACCOUNTS * 1000,
        );
        expect(await bus.deadLetters()).to.eql([]);
      });
    });
  }
});
