import { spawn } from 'node:child_process';
import { expect } from 'chai';
import { Bare, Eager, Hooked, Watching } from '#fixtures/hooked';
import { Probe } from '#fixtures/probe';
import { expectCode } from '#support/outcomes';
import { inEach, PLACEMENTS } from '#support/stage';

inEach(PLACEMENTS, 'hooks', (stage) => {
  const startHooked = (options) =>
    stage.start(Hooked, { name: 'h', args: [stage.journal], ...options });

  it('runs the constructor, post_fork and on_start before start resolves, and on_cleanup last', async () => {
    const hooked = await startHooked();
    expect(stage.lines()).to.eql(['constructed h', 'post_fork', 'on_start', 'second on_start']);
    await hooked.stop();
    expect(stage.lines().slice(4)).to.eql(['cleanup stopped']);
  });

  it('lets a field initializer use the bus', async () => {
    await stage.start(Bare, { name: 'bare' });
    expect(await (await stage.start(Eager)).call.pings()).to.eql(['pong', 'pong', 'pong']);
  });

  it('asks should_end after each activity, and delivers the reply first', async () => {
    const hooked = await startHooked({ cycle: 1e6, interval: 1e6 });
    expect(await hooked.call.finish()).to.equal('finishing');
    expect(await hooked.exited).to.include({ reason: 'ended' });
    expect(stage.lines().at(-1)).to.equal('cleanup ended');
  });

  it('asks should_end every cycle', async () => {
    const hooked = await startHooked({ cycle: 5, interval: 1e6 });
    await hooked.call.finish(true);
    expect(await hooked.exited).to.include({ reason: 'ended' });
  });

  it('tells of names that join and leave, and not of handles', async () => {
    const bus = await stage.bus();
    await startHooked({ bus });
    const client = await bus.connect('visitor');
    await stage.line('joined visitor');
    await client.disconnect();
    await stage.line('left visitor');
    expect(stage.lines().slice(4)).to.eql(['joined visitor', 'left visitor']);
  });

  it('passes a real signal to on_sig, and to callbacks that were added later', async () => {
    const hooked = await startHooked({ signals: ['SIGUSR2'] });
    process.kill(hooked.servicePid, 'SIGUSR2');
    await stage.line('signal SIGUSR2');
    expect(await hooked.call.grab('SIGWINCH')).to.eql(['SIGUSR2', 'SIGWINCH']);
    // A thread's grab reaches its process by another way than the reply.
    await hooked.inspect();
    process.kill(hooked.servicePid, 'SIGWINCH');
    await stage.line('signal SIGWINCH');
    expect(stage.lines().slice(-2)).to.eql(['first', 'signal SIGWINCH']);
    await hooked.stop();
    expect(process.listenerCount('SIGUSR2')).to.equal(0);
  });

  it('crashes on a grabbed signal that has no callback', async () => {
    const bare = await stage.start(Bare, { signals: ['SIGUSR2'] });
    process.kill(bare.servicePid, 'SIGUSR2');
    expect((await bare.exited).error).to.include({ code: 'ERR_IPCM_UNHANDLED' });
  });

  it('tells on_pid of the end of a program and of a nested service', async () => {
    const hooked = await startHooked();
    await stage.line(`pid ${await hooked.call.run('exit 3')} crashed 3`);
    await stage.line(`pid ${await hooked.call.nestAndEnd()} stopped 0`);
    expect(stage.lines().filter((line) => line.startsWith('pid'))).to.have.length(2);
  });

  it('gives a response to handle_response, or keeps it without that hook', async () => {
    const [hooked, bare] = [
      await startHooked(),
      await stage.start(Bare),
      await stage.start(Probe, { name: 'p' }),
    ];
    await hooked.call.ask('p');
    await stage.line('response true question from p');
    expect(await bare.call.startPeerRequest('p')).to.nested.include({
      ok: true,
      'value.content': 'kept',
      'value.from': bare.name,
    });
  });

  it('keeps each hook as a list that can be edited and run', async () => {
    expect(await (await startHooked()).call.editList()).to.eql([['a', 'b', 'c'], ['a', 'c'], 0]);
  });

  it('shows on_all every activity, and on_unhandled those that no hook took', async () => {
    for (const [hook, expected] of [
      ['on_all', ['message', 'request', 'call']],
      ['on_unhandled', ['message', 'request']],
    ]) {
      const watching = await stage.start(Watching, { args: [hook] });
      await watching.send('stray');
      await expectCode(watching.request('x'), 'UNHANDLED');
      expect(await watching.call.seen()).to.eql(expected);
    }
    expect(stage.log()).to.equal('');
  });

  it('ends in order when a watched process has ended', async () => {
    const watched = spawn('cat', { stdio: ['pipe', 'ignore', 'ignore'] });
    const hooked = await startHooked({ watchPids: [process.pid, watched.pid], cycle: 10 });
    expect(await hooked.ready()).to.equal(true);
    watched.stdin.end();
    expect(await hooked.exited).to.include({ reason: 'ended' });
    expect(stage.lines().at(-1)).to.equal('cleanup ended');
  });
});
