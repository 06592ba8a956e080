import unixSocket from '@ipcm/protocol-unix-socket';

/** In a thread that starts with `UNLISTED` set to a name, the first look at its reservations fails. */
export default {
  ...unixSocket,
  name: 'unlisting',
  module: import.meta.url,
  async connect(...claim) {
    const link = await unixSocket.connect(...claim);
    const notes = link.notes.bind(link);
    link.notes = async (prefix) => {
      if (!prefix.startsWith(`reserved-${process.env.UNLISTED}`)) return notes(prefix);
      delete process.env.UNLISTED;
      console.error('A listing has failed.');
      throw new Error('No listing.');
    };
    return link;
  },
};
