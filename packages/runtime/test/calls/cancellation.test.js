import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { Probe } from '#fixtures/probe';
import { expectCode, range, rejectionOf } from '#support/outcomes';
import { inEach, PLACEMENTS } from '#support/stage';

inEach(PLACEMENTS, 'cancellation', (stage) => {
  const reason = new Error('changed my mind');
  let probe, controller, cancellable;

  beforeEach(async () => {
    probe = await stage.start(Probe, { args: [stage.journal] });
    controller = new AbortController();
    cancellable = probe.with({ signal: controller.signal });
  });

  it('sends nothing under a signal that has aborted', async () => {
    controller.abort(reason);
    expect(await rejectionOf(cancellable.call.record(1))).to.equal(reason);
    expect(await rejectionOf(cancellable.cast.record(2))).to.equal(reason);
    expect(await probe.call.recorded()).to.eql([]);
  });

  it('skips a queued call that was aborted, or whose time is up', async () => {
    const first = probe.call.gated(stage.path('gate'));
    const aborted = rejectionOf(cancellable.call.record('aborted'));
    await expectCode(probe.with({ timeout: 10 }).call.record('late'), 'TIMEOUT');
    controller.abort(reason);
    expect(await aborted).to.equal(reason);
    // Inspection follows the cancellations on the wire, and bypasses the mailbox.
    await probe.inspect();
    stage.write('gate', '');
    await first;
    expect(await probe.call.recorded()).to.eql([]);
  });

  it('aborts the signal of a handler that is running', async () => {
    const call = rejectionOf(cancellable.call.untilAborted());
    await stage.line('waiting');
    controller.abort(reason);
    expect(await call).to.equal(reason);
    await stage.line('aborted 20 AbortError');
    await expectCode(probe.with({ timeout: 1500 }).call.untilAborted(), 'TIMEOUT');
    await stage.line('aborted ERR_IPCM_TIMEOUT IpcmError');
  });

  it('uses one listener for all the calls of a signal, and none after their replies', async () => {
    const calls = range(1000).map((number) => cancellable.call.echo(number));
    expect(getEventListeners(controller.signal, 'abort')).to.have.length(1);
    expect(await Promise.all(calls)).to.eql(range(1000));
    expect(getEventListeners(controller.signal, 'abort')).to.have.length(0);
    controller.abort(reason);
    expect(await probe.call.echo(1)).to.equal(1);
  });
});
