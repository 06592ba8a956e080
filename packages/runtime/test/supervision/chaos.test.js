import { readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { child, pidIsRunning, supervisor } from '@ipcm/runtime';
import { expect } from 'chai';
import fc from 'fast-check';
import { Probe } from '#fixtures/probe';
import { eventually, range } from '#support/outcomes';
import { useStage } from '#support/stage';

const KILLS = Number(process.env.IPCM_CHAOS_KILLS ?? 12);
const SEED = Number(process.env.IPCM_CHAOS_SEED ?? 1);

describe('a three-level tree under steady calls', function () {
  this.timeout(60_000 + KILLS * 3000);
  const stage = useStage();

  it(`settles every call, runs none twice and is whole after ${KILLS} kills`, async () => {
    const bus = await stage.bus();
    const { route } = JSON.parse(bus.info);
    const limits = { maxRestarts: Infinity, backoff: { min: 1, max: 20 } };
    const probe = (options) =>
      child(Probe, {
        args: [stage.journal],
        timeout: 0,
        redirect: { stderr: stage.path('stderr') },
        ...options,
      });
    // The lowest supervisor gives up often, so that escalation is part of the chaos.
    const low = supervisor({
      strategy: 'one_for_all',
      maxRestarts: 1,
      children: { e: probe(), f: probe() },
    });
    const middle = supervisor({
      ...limits,
      strategy: 'rest_for_one',
      children: { c: probe(), low, d: probe({ replicas: 2 }) },
    });
    const app = await stage.supervise({
      ...limits,
      bus,
      children: { a: probe(), middle, b: probe({ replicas: 2 }) },
    });
    const {
      a,
      b,
      middle: {
        children: {
          c,
          d,
          low: {
            children: { e, f },
          },
        },
      },
    } = app.children;
    const handles = [a, b, c, d, e, f];

    let running = true;
    let calls = 0;
    const [answered, failures] = [[], new Set()];
    const callers = range(12).map(async (caller) => {
      const [handle, next] = [handles[caller % 6], handles[(caller + 1) % 6]];
      while (running) {
        const id = `call ${calls++}`;
        // Only the first service relays, so that no two wait for each other.
        const call =
          handle === a && calls % 2 ? a.call.relay(next.name, 'note', [id]) : handle.call.note(id);
        await call.then(
          () => answered.push(id),
          ({ code }) => failures.add(code),
        );
        await sleep(2);
      }
    });

    const pids = new Set();
    const services = async () =>
      (await bus.inspect()).services.filter(({ state }) => state === 'running');
    for (const [victim, pause] of fc.sample(
      fc.tuple(fc.noBias(fc.nat(1000)), fc.noBias(fc.nat(150))),
      { seed: SEED, numRuns: KILLS },
    )) {
      await sleep(pause);
      await eventually(async () => {
        const up = await services();
        for (const { pid } of up) pids.add(pid);
        const pid = up[victim % up.length]?.pid;
        return pid && pidIsRunning(pid) && process.kill(pid, 'SIGKILL');
      });
    }
    running = false;
    await Promise.all(callers);

    await eventually(
      async () => (await services()).map(({ name }) => name).join('') === 'abbcddef',
    );
    for (const { pid } of await services()) pids.add(pid);
    const ran = stage.lines().filter((line) => line.startsWith('call'));
    const once = new Set(ran);
    expect(once.size).to.equal(ran.length);
    expect(answered.filter((id) => !once.has(id))).to.eql([]);
    expect(answered.length).to.be.above(KILLS);
    expect(['ERR_IPCM_PEER_GONE', 'ERR_IPCM_REMOTE']).to.include.members([...failures]);

    await app.stop();
    expect(
      ['peers', 'sockets', 'notes'].flatMap((part) => readdirSync(`${route}/ipcm-main/${part}`)),
    ).to.eql([]);
    await bus.shutdown();
    expect([...pids].filter(pidIsRunning)).to.eql([]);
    expect(readdirSync(tmpdir()).filter((name) => route.includes(name))).to.eql([]);
  });
});
