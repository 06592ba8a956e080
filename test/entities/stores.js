import { randomBytes } from 'node:crypto';
import { useStage } from '../../packages/runtime/test/support/stage.js';
import { describeWithServer, WHOLE_SUITE } from '../servers/index.js';

export const uniqueName = () => `accounts-${randomBytes(4).toString('hex')}`;

/** Registers the same tests for each store. `npm test` leaves the servers to CI. */
export function onEachStore(title, define) {
  describe(`${title} (sqlite)`, () => {
    const stage = useStage();
    define(stage, () => stage.path('state.db'));
  });
  for (const kind of WHOLE_SUITE ? ['postgres', 'mysql', 'redis'] : [])
    describeWithServer(`${title} (${kind})`, kind, { shareable: true }, (server) =>
      define(useStage(), () => server.url),
    );
}
