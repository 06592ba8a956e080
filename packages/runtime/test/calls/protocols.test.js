import { useStage } from '#support/stage';
import { expectEveryKindOfCall } from '../../../../test/servers/cases/calls.js';

// The protocols that need a server run this among their own tests.
describe('meta, events, callbacks, handles and uploads', () => {
  const stage = useStage();

  for (const protocol of ['memory', 'shared-memory', 'atomic-pipe', 'message-files', 'sqlite']) {
    it(`work on ${protocol}`, async () =>
      expectEveryKindOfCall(
        await stage.bus({ protocol }),
        protocol === 'memory' ? 'inline' : 'thread',
      ));
  }
});
