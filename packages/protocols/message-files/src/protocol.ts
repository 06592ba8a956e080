import { mkdirSync } from 'node:fs';
import {
  checkSwitches,
  createStore,
  openStore,
  PeerDirectory,
  type Protocol,
  removeStore,
} from '@ipcm/protocol-base';
import { Box } from './box.ts';
import { FileLink } from './link.ts';
import { Reserve } from './reserve.ts';

const format = { protocol: 'message-files', version: 1 };

/** A file for each frame, renamed into the reader's folder. Mail outlives any process. */
const messageFiles: Protocol = {
  name: 'message-files',
  module: import.meta.url,
  capabilities: { scope: 'host', suspend: true, durable: true },

  async spawn(place) {
    checkSwitches(place, format.protocol);
    createStore(place, format);
  },

  unspawn: async (place) => removeStore(place, format),

  async connect(place, claim, inbox) {
    const root = openStore(place, format);
    new Reserve(root).releaseIfNeeded();
    let link: FileLink | undefined;
    const makeBox = (path: string): void => {
      mkdirSync(path);
      mkdirSync(new Box(path).mail);
      link?.watchMail();
    };
    const directory = await PeerDirectory.claim(place, format, claim, inbox, { makeBox });
    try {
      return (link = new FileLink(directory, root, claim.holder, inbox));
    } catch (error) {
      // The box may hold an earlier holder's mail, which a failed start must not cost.
      await directory.close(Infinity);
      throw error;
    }
  },
};

export default messageFiles;
