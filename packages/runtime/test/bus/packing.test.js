import { deepStrictEqual } from 'node:assert';
import { Probe } from '#fixtures/probe';
import { expectCode } from '#support/outcomes';
import { useStage } from '#support/stage';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import volatile, { storing, tap } from './tapped.js';

const value = { word: 'bolts', at: new Date(5), stock: new Map([[1n, undefined]]) };
const framesWith = (text) => tap.frames.filter((frame) => frame.includes(text));

describe('a session', () => {
  const stage = useStage({ runIn: 'inline' });
  beforeEach(() => Object.assign(tap, { frames: [], replace: undefined }));

  /** Gives how many frames had the value as text: the call, the reply and the cast. */
  async function textFramesOn(protocol) {
    const probe = await stage.start(Probe, { bus: await stage.bus({ protocol }) });
    await probe.ready();
    deepStrictEqual(await probe.call.echo(value), value);
    await probe.cast.echo(value);
    expect(framesWith('bolts')).to.have.lengthOf(3);
    return framesWith('"bolts"').length;
  }

  it('packs calls, replies and casts', async () => {
    expect(await textFramesOn(volatile)).to.equal(0);
  });

  it('packs the items of a stream, the first of a batch too', async () => {
    const probe = await stage.start(Probe, { bus: await stage.bus({ protocol: volatile }) });
    const items = [];
    for await (const item of probe.stream.each(['bolts', 'bolts'])) items.push(item);
    expect(items).to.eql(['bolts', 'bolts']);
    // The arguments of a stream are always text.
    expect(framesWith('"bolts"')).to.have.lengthOf(1);
  });

  it('asks once for all the items that a reader has taken in one tick', async () => {
    const probe = await stage.start(Probe, { bus: await stage.bus({ protocol: volatile }) });
    const stream = probe.stream.count(1e9);
    await stream.next();
    while ((await probe.call.recorded())[0] < 15);
    for (let read = 1; read < 16; read++) await stream.next();
    while ((await probe.call.recorded())[0] < 31);
    const pulls = tap.frames.join().match(/"pull"[^}]*/g);
    expect(pulls).to.have.lengthOf(1);
    expect(pulls[0]).to.match(/"count":16$/);
    await stream.return();
  });

  it('packs nothing on a protocol that stores frames', async () => {
    expect(await textFramesOn(storing)).to.equal(3);
  });

  it('packs nothing unless both sides know how', async () => {
    tap.replace = ['"packs"', '"other"'];
    expect(await textFramesOn(volatile)).to.equal(3);
  });

  it('sends text to the one replica of a group that does not pack', async () => {
    const bus = await stage.bus({ protocol: volatile });
    const options = { bus, name: 'probes', group: true };
    await stage.start(Probe, options);
    const probes = await attach(bus, 'probes');
    stage.after(() => probes.close());
    await probes.ready();
    tap.replace = ['"packs"', '"other"'];
    await stage.start(Probe, options);
    await probes.all.echo(1);
    for (let key = 0; key < 10; key++)
      deepStrictEqual(await probes.with({ key }).call.echo(value), value);
    expect(framesWith('"bolts"').length).to.be.within(2, 18);
  });

  it('keeps what was packed as it was while it waits for credit', async () => {
    const bus = await stage.bus({ protocol: volatile });
    const probe = await stage.start(Probe, { bus, mailboxLimit: 1 });
    await probe.ready();
    const changing = { at: new Date(0) };
    const calls = [1, 2, 3].map((time) => (changing.at.setTime(time), probe.call.echo(changing)));
    expect((await Promise.all(calls)).map(({ at }) => at.getTime())).to.eql([1, 2, 3]);
  });

  it('sends a Date that waits for credit, though a test has replaced the class', async () => {
    const bus = await stage.bus({ protocol: volatile });
    const probe = await stage.start(Probe, { bus, mailboxLimit: 1 });
    await probe.ready();
    const RealDate = Date;
    globalThis.Date = class extends RealDate {};
    const calls = [1, 2].map((time) => probe.call.echo(new RealDate(time)));
    globalThis.Date = RealDate;
    expect((await Promise.all(calls)).map(Number)).to.eql([1, 2]);
  });

  it('fails only the call whose value the receiver cannot make', async () => {
    const probe = await stage.start(Probe, { bus: await stage.bus({ protocol: volatile }) });
    await probe.ready();
    tap.replace = ['newer', '((((('];
    const calls = [value, /newer/, value].map((sent) => probe.call.echo(sent));
    await expectCode(calls[1], 'BAD_FRAME');
    deepStrictEqual([await calls[0], await calls[2]], [value, value]);
  });
});
