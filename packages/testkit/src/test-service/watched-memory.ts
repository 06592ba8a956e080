import type { Protocol } from '@ipcm/protocol-base';
import memory from '@ipcm/protocol-memory';
import { setImmediate } from '../harness/real-timers.ts';

// Between two frames, the runtime lets the event loop turn twice, and an entity once more for each read or commit.
const QUIET_TURNS = 12;

/** The memory protocol, and a way to wait until nothing moves on it. */
export function watchedMemory(): { protocol: Protocol; settle(): Promise<void> } {
  let quietTurns = 0;
  const protocol: Protocol = {
    ...memory,
    async connect(place, claim, inbox) {
      const link = await memory.connect(place, claim, inbox);
      const send = link.send.bind(link);
      link.send = (address, frame) => {
        quietTurns = 0;
        return send(address, frame);
      };
      return link;
    },
  };
  async function settle(): Promise<void> {
    for (quietTurns = 0; quietTurns < QUIET_TURNS; quietTurns++) await new Promise(setImmediate);
  }
  return { protocol, settle };
}
