import { pidIsRunning } from '@ipcm/runtime';
import { expect } from 'chai';
import { Foreman } from '#fixtures/foreman';
import { expectCode, range, rejectionOf } from '#support/outcomes';
import { inEach, ISOLATED, PLACEMENTS } from '#support/stage';

inEach(PLACEMENTS, 'workers and pools', (stage) => {
  let foreman;
  beforeEach(
    async () =>
      (foreman = await stage.start(Foreman, { exposeErrorDetails: true, concurrency: 4 })),
  );

  for (const runIn of ISOLATED) {
    it(`gives the result or the error of a worker in a ${runIn}`, async () => {
      const { result } = foreman.call;
      expect(await result({ runIn, args: [1, 2] })).to.equal(3);
      expect((await result({ runIn, export: 'where' })).pid === foreman.servicePid).to.equal(
        runIn === 'thread',
      );
      expect(await rejectionOf(result({ runIn, export: 'fail' })))
        .to.be.instanceOf(RangeError)
        .and.include({ code: 'E_TASK' });
      await expectCode(result({ runIn, export: 'exit' }), 'PEER_GONE', /code 9/);
      await expectCode(
        result({ runIn, export: 'ecko' }),
        'START_FAILED',
        /tasks\.[jt]s.*Did you mean 'echo'/,
      );
    });
  }

  it('lists workers, and ends them one by one, all at once, or with the service', async () => {
    const hire = (name, runIn) =>
      foreman.call.hire(name, { export: 'spin', args: [stage.journal], runIn });
    const first = await hire('a');
    await hire('b', 'thread');
    await stage.line('spinning');
    await expectCode(hire('a'), 'NAME_TAKEN');
    expect(await foreman.call.workers()).to.eql(['a', 'b']);
    await expectCode(foreman.call.dismiss('a'), 'PEER_GONE', /killed/);
    expect([await foreman.call.workers(), pidIsRunning(first)]).to.eql([['b'], 0]);
    await foreman.call.dismissAll();
    expect(await foreman.call.workers()).to.eql([]);
    const last = await hire('c');
    await foreman.stop();
    expect([(await foreman.exited).reason, pidIsRunning(last)]).to.eql(['stopped', 0]);
  });

  it('restarts a worker until it succeeds, or its limit is reached', async () => {
    const options = { runIn: 'thread', restart: 'transient', backoff: { min: 1 } };
    expect(
      await foreman.call.result({ ...options, export: 'thirdTimeLucky', args: [stage.journal] }),
    ).to.equal('lucky');
    expect(
      await rejectionOf(foreman.call.result({ ...options, export: 'fail', maxRestarts: 1 })),
    ).to.include({ code: 'E_TASK' });
  });

  it("begins a pool's tasks in the order in which they came", async () => {
    expect(await foreman.call.finishingOrder(20)).to.eql(range(20));
  });

  it("keeps a pool's maxQueue within a call", async () => {
    expect(await foreman.call.outcomes({ maxQueue: 2 }, Array(5).fill('echo'))).to.eql([
      ...Array(3).fill('done'),
      ...Array(2).fill('ERR_IPCM_MAILBOX_FULL'),
    ]);
  });

  it('goes on with the tasks that wait when a pool with no minimum loses its last thread', async () => {
    expect(await foreman.call.outcomes({ minThreads: 0 }, ['exit', 'echo', 'echo'])).to.eql([
      'ERR_IPCM_PEER_GONE',
      'done',
      'done',
    ]);
  });

  it('runs tasks on a pool, with the values and errors of a call', async () => {
    const value = new Map([[1n, Buffer.from('bytes')]]);
    expect(await foreman.call.task('echo', [value])).to.eql(value);
    expect((await foreman.call.task('where')).threadId).to.be.above(0);
    expect(await rejectionOf(foreman.call.task('fail')))
      .to.be.instanceOf(RangeError)
      .and.include({ code: 'E_TASK' });
    await expectCode(foreman.call.task('ecko'), 'NO_SUCH_METHOD', /Did you mean 'echo'/);
    await expectCode(foreman.call.badPool(), 'BAD_OPTION', /Did you mean 'maxThreads'/);
  });

  it("replaces a dead thread, fails only that thread's task, and cancels a task with its request", async () => {
    const controller = new AbortController();
    const spinning = rejectionOf(
      foreman.with({ signal: controller.signal }).call.task('spin', [stage.journal]),
    );
    await stage.line('spinning');
    await expectCode(foreman.call.task('exit'), 'PEER_GONE', /code: 9/);
    await expectCode(foreman.call.task('spin', [stage.journal], 100), 'TIMEOUT');
    expect(await foreman.call.task('default', [1, 2])).to.equal(3);
    controller.abort('enough');
    expect(await spinning).to.equal('enough');
    // An orderly stop waits for the handler, which waits for its task.
    await foreman.stop();
    expect(await foreman.exited).to.include({ reason: 'stopped' });
  });
});
