import { expect } from 'chai';
import { rejectionOf } from '../support/outcomes.js';
import { nextRestart, onEachProtocol } from './scene.js';

const asksStore = ['ask', 'store', 'id'];
// A restart that waited for one of these calls would outlast the test.
const patient = { shutdownTimeout: 3_600_000, timeout: 0, exposeErrorDetails: true };

// For each way in which api can wait for store: its method, and what it does once store is down.
const WAITS = {
  directly: ['job', asksStore],
  'through another service': ['job', ['ask', 'other', ...asksStore]],
  'through a deferred reply of another service': [
    'job',
    ['ask', 'other', 'deferredJob', 'B', asksStore],
  ],
  'through another service, after deferring': ['deferredJob', ['ask', 'other', ...asksStore]],
};

onEachProtocol('a restart under rest_for_one', (scene) => {
  async function supervised(other) {
    await scene.start('other', { ...patient, ...other });
    const children = { store: scene.child(), api: scene.child(patient) };
    return (await scene.supervise({ strategy: 'rest_for_one', children })).children;
  }

  async function expectRestartFails(calls, { store, api }) {
    const failures = Promise.all(calls.map(rejectionOf));
    await scene.line('api began A #1');
    const restarted = nextRestart(api);
    await store.call.finish();
    await scene.line('store cleanup ended');
    scene.open('gate');
    for (const { message } of await failures) expect(message).to.match(/cannot come back while/);
    expect(await restarted).to.include({ reason: 'stopped' });
    expect(scene.lines(/api cleanup/)).to.eql(['api cleanup stopped']);
    await api.call.ask('store', 'id');
  }

  for (const [how, [method, action]] of Object.entries(WAITS)) {
    it(`fails a call that waits for it ${how}`, async () => {
      const children = await supervised();
      const call = children.api.call[method]('A', ['wait', 'gate'], action);
      await expectRestartFails([call], children);
    });
  }

  it('fails a call that waits for credit behind one that waits for it', async () => {
    const children = await supervised({ mailboxLimit: 1 });
    await children.api.call.leaveOpen('other', 'job', 'B', ['wait', 'gate'], asksStore);
    const call = children.api.call.job('A', ['ask', 'other', 'id']);
    await expectRestartFails([call], children);
  });
});
