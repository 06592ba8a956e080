// A good protocol with the one fault that this module's URL names, as in `faulty-protocol.js?drops`.
import { writeFileSync } from 'node:fs';
import good from '@ipcm/protocol-message-files';

const withLink = (change) => ({
  async connect(place, claim, inbox) {
    const link = await good.connect(place, claim, inbox);
    const changes = await change(link);
    return new Proxy(link, {
      get: (_, key) => (key in changes ? changes[key] : (link[key]?.bind?.(link) ?? link[key])),
    });
  },
});

/** Sends what `replace` gives in the place of each link's seventh frame. */
const seventh = (replace) =>
  withLink((link) => {
    let count = 0;
    return {
      async send(address, frame) {
        for (const each of ++count === 7 ? replace(frame) : [frame]) await link.send(address, each);
      },
    };
  });

const faults = {
  none: withLink(() => ({})),
  drops: seventh(() => []),
  duplicates: seventh((frame) => [frame, frame]),
  truncates: seventh((frame) => [frame.subarray(0, -1)]),
  corrupts: seventh((frame) => [frame.with(-1, frame.at(-1) ^ 1)]),
  reorders: withLink((link) => {
    let count = 0;
    let held;
    return {
      async send(address, frame) {
        if (++count === 7) return void (held = frame);
        await link.send(address, frame);
        if (count === 8) await link.send(address, held);
      },
    };
  }),
  'hides-departures': {
    connect: (place, claim, inbox) => good.connect(place, claim, { ...inbox, peersChanged() {} }),
  },
  'allows-a-name-twice': {
    connect: (place, claim, inbox) =>
      good
        .connect(place, claim, inbox)
        .catch(() => good.connect(place, { ...claim, address: claim.holder }, inbox)),
  },
  'loses-suspended-mail': withLink((link) => ({
    async send(address, frame) {
      const [peer] = await link.peers(address);
      if (peer?.active) await link.send(address, frame);
    },
  })),
  'leaves-files': {
    async unspawn(place) {
      await good.unspawn(place);
      writeFileSync(`${place.route}.lock`, '');
    },
  },
  'holds-the-event-loop': withLink((link) => {
    const timer = setInterval(() => {}, 1000);
    return { close: (keepFor) => link.close(keepFor).finally(() => clearInterval(timer)) };
  }),
  'forgets-the-dead': {
    connect: (place, claim, inbox) => good.connect(place, { ...claim, keep: false }, inbox),
  },
  'forgets-bookmarks': withLink(() => ({ bookmark: undefined })),
  'ignores-acks': withLink((link) => ({ ack: (_, bookmark) => link.ack([], bookmark) })),
  'removes-on-take': withLink((link) => ({
    async take(limit) {
      const mail = await link.take(limit);
      await link.ack(
        mail.map(({ receipt }) => receipt),
        link.bookmark ?? '',
      );
      return mail;
    },
  })),
  'redelivers-backwards': withLink((link) => ({
    take: async (limit) => (link.bookmark ? (await link.take(limit)).reverse() : link.take(limit)),
  })),
};

export default {
  ...good,
  module: import.meta.url,
  ...faults[new URL(import.meta.url).search.slice(1)],
};
