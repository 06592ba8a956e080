import memory from '@ipcm/protocol-memory';
import unixSocket from '@ipcm/protocol-unix-socket';

/** The frames that this thread has sent, and a text that it replaces in them, at the same length. */
export const tap = { frames: [], replace: undefined };

function tapped(protocol) {
  async function connect(...claim) {
    const link = await protocol.connect(...claim);
    const send = link.send.bind(link);
    link.send = (address, frame) => {
      let text = Buffer.from(frame).toString('latin1');
      if (tap.replace) text = text.replaceAll(...tap.replace);
      tap.frames.push(text);
      return send(address, Buffer.from(text, 'latin1'));
    };
    return link;
  }
  return { ...protocol, name: 'tapped', module: import.meta.url, connect };
}

export const storing = tapped(memory);
export default tapped(unixSocket);
