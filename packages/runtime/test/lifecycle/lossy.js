import memory from '@ipcm/protocol-memory';

/** The next frames that hold these texts are lost, one for each. */
export const toLose = [];

/** A volatile protocol that loses frames without a word, as a broker does while it reconnects. */
export default {
  ...memory,
  name: 'lossy',
  module: import.meta.url,
  async connect(...claim) {
    const link = await memory.connect(...claim);
    const send = link.send.bind(link);
    link.send = (address, frame) => {
      const index = toLose.findIndex((text) => Buffer.from(frame).includes(text));
      if (index < 0) return send(address, frame);
      toLose.splice(index, 1);
    };
    return link;
  },
};
