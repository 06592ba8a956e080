import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { ENDLESS_LEASE } from './leases.js';
import { rejectionOf, until } from './test-bus.js';

export function outages({ server, durable, spawnBus }) {
  /** Sends numbers without a pause while `disturb` runs, and checks what arrives. */
  async function underLoad(sender, reader, disturb) {
    let sent = 0;
    let phase = 'disturbing';
    const reading = reader.receive('end');
    const sending = (async () => {
      while (phase === 'disturbing') await sender.send('reader', String(sent++));
      await sender.send('reader', 'end');
    })();
    const flowing = () => {
      const count = reader.texts.length;
      return Promise.race([sending, until(() => reader.texts.length > count + 20)]);
    };
    await flowing();
    await disturb(flowing);
    await flowing();
    phase = 'done';
    await Promise.all([sending, reading]);

    // A frame may be repeated after a lost connection.
    const numbers = [...new Set(reader.texts.slice(0, -1))].map(Number);
    const all = Array.from({ length: sent }, (_, number) => number);
    expect(numbers).to.eql(durable ? all : numbers.toSorted((a, b) => a - b));
    expect(await sender.activePeers()).to.eql(['reader', 'sender']);
    expect([sender.lost, reader.lost]).to.eql([undefined, undefined]);
  }

  it('keeps names and order through a crash of the server that outlasts the lease', async () => {
    const leaseMs = 1000;
    const bus = await spawnBus({ leaseMs });
    const [sender, reader] = await Promise.all([bus.join('sender'), bus.join('reader')]);
    sender.link.watch();
    reader.link.watch();
    await underLoad(sender, reader, async () => {
      await server.stop({ crash: true });
      await sleep(1.3 * leaseMs);
      await server.start();
    });
    const codes = [...sender.warnings, ...reader.warnings].map(({ code }) => code);
    expect(new Set(codes)).to.eql(new Set(['ERR_IPCM_UNREACHABLE']));
  });

  it('waits after a restart for a busy holder, and for a dead one only a lease long', async () => {
    const bus = await spawnBus(ENDLESS_LEASE);
    const [busy, dead] = await Promise.all([
      bus.joinFromChild('busy'),
      bus.joinFromChild('dead', { options: { leaseMs: 600 } }),
    ]);
    busy.kill('SIGSTOP');
    await server.stop();
    await dead.end();
    await server.start();

    const refusal = rejectionOf(bus.join('busy'));
    const heir = await bus.join('dead');
    expect(await heir.activePeers()).to.eql(['busy', 'dead']);
    busy.kill('SIGCONT');
    expect(await refusal).to.have.property('code', 'ERR_IPCM_NAME_TAKEN');
  });
}
