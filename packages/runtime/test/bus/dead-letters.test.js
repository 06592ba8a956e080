import { attach, reconnect } from '@ipcm/runtime';
import { expect } from 'chai';
import { Bare } from '#fixtures/hooked';
import { Money, Probe } from '#fixtures/probe';
import { eventually } from '#support/outcomes';
import { runProgram } from '#support/program';
import { useStage } from '#support/stage';

describe('a stored message that its receiver cannot take', () => {
  const stage = useStage();
  let bus;
  beforeEach(async () => (bus = await stage.bus({ protocol: 'message-files' })));

  it('is kept as a dead letter, which a service that can take it gets on a retry', async () => {
    await (await stage.start(Probe, { bus, name: 'p' })).stop();
    const mailbox = await attach(bus, 'p');
    await mailbox.cast.record('its method is gone');
    await mailbox.send(new Money(5n));
    await mailbox.close();

    const bare = await stage.start(Bare, { bus, name: 'p' });
    expect(await bare.call.ping()).to.equal('pong');
    await bare.stop();
    const letters = (await bus.deadLetters()).sort((a, b) => !a.call - !b.call);
    expect(letters.map(({ call, content }) => call ?? content)).to.eql([
      { method: 'record', args: ['its method is gone'] },
      new Money(5n),
    ]);
    expect(letters[0].error).to.include('no such method');
    expect(letters[1].error).to.include('registerClass');
    expect(stage.log()).to.include(`dead letter ${letters[0].id}`);

    const probe = await stage.start(Probe, { bus, name: 'p' });
    for (const { id } of letters) await bus.retryDeadLetter(id);
    expect(await probe.call.recorded()).to.eql(['its method is gone', new Money(5n)]);
    expect(await bus.deadLetters()).to.eql([]);
  });

  it('is kept by a client too, which goes on with the next', async () => {
    await (await bus.connect('reader')).suspend();
    const writer = runProgram(
      stage,
      `
      class Foreign {}
      ipcm.registerClass(Foreign, { name: 'Foreign', fields: true });
      const client = await ipcm.connect(${JSON.stringify(bus.info)}, 'writer');
      for (const content of [new Foreign(), 'next']) await client.send('reader', content);
      await client.disconnect();`,
    );
    expect(await writer.ended).to.include({ code: 0 });
    expect(await (await reconnect(bus, 'reader')).receive()).to.include({ content: 'next' });
    const letter = await eventually(async () => (await bus.deadLetters())[0]);
    expect(letter).to.include({ to: 'reader', from: 'writer', attempts: 1 });
    expect(letter.error).to.include('Foreign');
  });
});
