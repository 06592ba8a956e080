import {
  checkSwitches,
  createStore,
  PeerDirectory,
  type Protocol,
  removeStore,
  Vigil,
} from '@ipcm/protocol-base';
import { SocketLink } from './link.ts';
import { MAX_FRAME_BYTES, receiveFrom } from './wire.ts';

const format = { protocol: 'unix-socket', version: 1 };
// One for the thread, since a turn of the event loop looks at all of its sockets.
const threadVigil = new Vigil();

/** Direct stream sockets between peers on one host, with no broker. Named pipes on Windows. */
const unixSocket: Protocol = {
  name: 'unix-socket',
  module: import.meta.url,
  capabilities: { scope: 'host', suspend: false, durable: false, maxFrameBytes: MAX_FRAME_BYTES },

  async spawn(place) {
    checkSwitches(place, format.protocol, ['polling']);
    createStore(place, format);
  },

  async unspawn(place) {
    removeStore(place, format);
  },

  async connect(place, claim, inbox) {
    const vigil = place.options.polling === false ? undefined : threadVigil;
    const directory = await PeerDirectory.claim(place, format, claim, inbox, {
      onSocket: (socket) => receiveFrom(socket, inbox, vigil),
    });
    return new SocketLink(directory, vigil);
  },
};

export default unixSocket;
