// A good network protocol with the one fault that this module's URL names, as in `…?has-no-lease`.
import { hasCode } from '@ipcm/protocol-base';
import good from '@ipcm/protocol-redis';

const withInbox = (change) => ({
  connect: (place, claim, inbox) =>
    good.connect(place, claim, { ...inbox, ...change(inbox, place) }),
});

/** Hands `misbehave` the first frame that is sent after each broken connection. */
const afterBreak = (misbehave) => ({
  async connect(place, claim, inbox) {
    let broken = false;
    let held;
    const link = await good.connect(place, claim, { ...inbox, warn: () => (broken = true) });
    async function send(address, frame) {
      const late = held;
      held = undefined;
      if (broken && !late) {
        broken = false;
        return void (held = misbehave(frame));
      }
      await link.send(address, frame);
      if (late) await link.send(address, late);
    }
    return { ...link, send };
  },
});

const withSpawnError = (change) => ({
  spawn: (place) => good.spawn(place).catch((error) => Promise.reject(change(error, place))),
});

const faults = {
  'warns-of-its-revival': withInbox(() => ({ revived: undefined })),
  'dies-with-its-connection': withInbox((inbox) => ({ warn: inbox.lost })),
  'drops-a-frame-after-a-break': afterBreak(() => undefined),
  'reorders-after-a-break': afterBreak((frame) => frame),
  'warns-with-the-password': withInbox((inbox, { route }) => ({
    warn: () => inbox.warn(new Error(`Reconnecting to ${route}`)),
  })),
  'has-no-lease': {
    connect: (place, ...rest) =>
      good.connect({ ...place, options: { leaseMs: 3_600_000 } }, ...rest),
  },
  'hides-its-loss': withInbox(() => ({ lost() {} })),
  'hides-its-revival': withInbox((inbox) => ({
    revived: undefined,
    warn: (error) => hasCode(error, 'ERR_IPCM_PEER_GONE') || inbox.warn(error),
  })),
  'throws-what-its-driver-throws': withSpawnError((error) => error.cause),
  'throws-the-password': withSpawnError((error, { route }) => Object.assign(error, { route })),
  'waits-for-its-server-to-close': {
    async connect(...args) {
      const link = await good.connect(...args);
      return { ...link, close: (keepFor) => link.peers('').then(() => link.close(keepFor)) };
    },
  },
};

export default {
  ...good,
  module: import.meta.url,
  ...faults[new URL(import.meta.url).search.slice(1)],
};
