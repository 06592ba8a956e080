import { connect } from '@ipcm/runtime';
import { expect } from 'chai';
import { BusContext } from '../../dist/bus/bus-context.js';
import { Endpoint } from '../../dist/bus/endpoint.js';
import { expectCode } from '../support/outcomes.js';
import { useStage } from '../support/stage.js';

describe('an endpoint that claims its name late', () => {
  const stage = useStage();

  it('ends with the reason, if a stranger has another slot of that name', async () => {
    const bus = await stage.bus();
    const stranger = await connect(bus, 'taken');
    stage.after(() => stranger.disconnect());
    const endpoint = await new Endpoint(
      await BusContext.open(bus.info),
      { name: 'taken' },
      true,
    ).join();
    await expectCode(endpoint.claim(1), 'NAME_TAKEN');
    expect(endpoint.refusal).to.include({
      code: 'ERR_IPCM_NAME_TAKEN',
      why: 'The name taken is taken on this bus.',
    });
  });
});
