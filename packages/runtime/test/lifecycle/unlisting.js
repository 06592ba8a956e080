import unixSocket from '@ipcm/protocol-unix-socket';

/** In this thread, a lookup of these names fails. */
export const unlisted = new Set();

export default {
  ...unixSocket,
  name: 'unlisting',
  module: import.meta.url,
  async connect(...claim) {
    const link = await unixSocket.connect(...claim);
    const peers = link.peers.bind(link);
    link.peers = async (prefix) => {
      if ([...unlisted].some((name) => prefix.startsWith(name))) throw new Error('No listing.');
      return peers(prefix);
    };
    return link;
  },
};
