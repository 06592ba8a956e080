import {
  checkSwitches,
  createStore,
  PeerDirectory,
  type Protocol,
  removeStore,
} from '@ipcm/protocol-base';
import { OfferListener } from './handover.ts';
import { RingLink } from './link.ts';

const format = { protocol: 'shared-memory', version: 1 };

/**
 * A SharedArrayBuffer ring for each pair of threads. Only names and notes are on disk, beside the
 * sockets that show when a thread has been terminated, which memory alone cannot.
 */
const sharedMemory: Protocol = {
  name: 'shared-memory',
  module: import.meta.url,
  capabilities: { scope: 'process', suspend: false, durable: false },

  async spawn(place) {
    checkSwitches(place, format.protocol, ['polling']);
    createStore(place, format);
  },

  unspawn: async (place) => removeStore(place, format),

  async connect(place, claim, inbox) {
    const offers = new OfferListener(claim.holder);
    const makeBox = (path: string) => offers.publish(path);
    try {
      const directory = await PeerDirectory.claim(place, format, claim, inbox, { makeBox });
      return new RingLink(directory, claim.address, offers, inbox, place.options.polling !== false);
    } catch (error) {
      offers.close();
      throw error;
    }
  },
};

export default sharedMemory;
