import { inspect } from 'node:util';
import { callback } from '@ipcm/runtime';
import { expect } from 'chai';
import { Importer } from '#fixtures/importer';
import { rejectionOf } from '#support/outcomes';
import { useStage } from '#support/stage';

async function awaitingCode(call) {
  await call();
}

const failureOf = (call) => rejectionOf(awaitingCode(call));

describe('the stack of a rejected call', () => {
  const stage = useStage({ runIn: 'thread' });
  const line = /at (async )?awaitingCode .*caller-stack\.test\.js:\d+/;

  it('shows the awaiting line, whatever has failed', async () => {
    const importer = await stage.start(Importer);
    const fn = callback(() => new Promise(() => {}));
    for (const call of [
      () => importer.call.ask(null),
      () => importer.call.missing(),
      () => importer.call.name(Symbol()),
      () => importer.all.refuse(),
      () => importer.stream.steps(null).next(),
      () => importer.with({ timeout: 20 }).call.ask({ fn }),
      () => importer.kill().then(() => importer.call.name()),
    ])
      expect((await failureOf(call)).stack, String(call)).to.match(line);
  });

  it('keeps remote frames beneath it only where they are exposed, and else says how to see more', async () => {
    const [shy, open] = await Promise.all([
      stage.start(Importer, { name: 'shy' }),
      stage.start(Importer, { name: 'open', exposeErrorDetails: true }),
    ]);
    const { stack } = await failureOf(() => open.call.ask(null));
    expect(stack).to.match(/^TypeError: .*awaitingCode.*thrown in open\.ask.*Importer\.ask/s);
    const hidden = await failureOf(() => shy.call.ask(null));
    expect(hidden.message).to.equal('Internal service error');
    expect(inspect(hidden)).to.match(/shy\.ask threw.*stderr.*exposeErrorDetails/);
    expect(inspect(hidden)).to.not.include('Importer.ask');
  });

  it("leaves a signal's reason as it is", async () => {
    const importer = await stage.start(Importer, { runIn: 'inline' });
    const reason = new Error('enough');
    const { stack } = reason;
    const controller = new AbortController();
    const fn = callback(() => controller.abort(reason));
    const view = importer.with({ signal: controller.signal });
    expect(await failureOf(() => view.call.ask({ fn }))).to.equal(reason);
    expect(reason.stack).to.equal(stack);
  });
});
