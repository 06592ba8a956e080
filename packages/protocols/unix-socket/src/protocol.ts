import { createStore, PeerDirectory, type Protocol, removeStore } from '@ipcm/protocol-base';
import { SocketLink } from './link.ts';
import { MAX_FRAME_BYTES, receiveFrom } from './wire.ts';

const format = { protocol: 'unix-socket', version: 1 };

/** Direct stream sockets between peers on one host, with no broker. Named pipes on Windows. */
const unixSocket: Protocol = {
  name: 'unix-socket',
  module: import.meta.url,
  capabilities: { scope: 'host', suspend: false, durable: false, maxFrameBytes: MAX_FRAME_BYTES },

  async spawn(place) {
    createStore(place, format);
  },

  async unspawn(place) {
    removeStore(place, format);
  },

  async connect(place, claim, inbox) {
    const directory = await PeerDirectory.claim(place, format, claim, inbox, {
      onSocket: (socket) => receiveFrom(socket, inbox),
    });
    return new SocketLink(directory);
  },
};

export default unixSocket;
