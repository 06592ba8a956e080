import { IpcmError } from '@ipcm/protocol-base';
import sqlite from '@ipcm/protocol-sqlite';

/**
 * The store refuses a frame that has the text `refuse`, once, and any that takes more than its `room`. For
 * the first `stuck` holders of a retired mailbox, it acknowledges nothing.
 */
export const store = { room: Infinity, refuse: undefined, stuck: 0 };

export default {
  ...sqlite,
  name: 'cramped',
  module: import.meta.url,
  async connect(...claim) {
    const link = await sqlite.connect(...claim);
    const [send, take, ack] = [link.send, link.take, link.ack].map((method) => method.bind(link));
    const isStuck = JSON.parse(claim[1].record).retired && store.stuck-- > 0;
    const sizes = new Map();
    link.send = async (address, frame) => {
      const isPicked = store.refuse !== undefined && Buffer.from(frame).includes(store.refuse);
      if (isPicked) store.refuse = undefined;
      if (isPicked || frame.length > store.room)
        throw new IpcmError('ERR_IPCM_UNREACHABLE', 'The store is full.');
      store.room -= frame.length;
      return send(address, frame);
    };
    link.take = async (limit) => {
      const mail = await take(limit);
      for (const { receipt, frame } of mail) sizes.set(receipt, frame.length);
      return mail;
    };
    link.ack = async (receipts, bookmark) => {
      if (isStuck) throw new IpcmError('ERR_IPCM_UNREACHABLE', 'The store is stuck.');
      await ack(receipts, bookmark);
      for (const receipt of receipts) store.room += sizes.get(receipt);
    };
    return link;
  },
};
