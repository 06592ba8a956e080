import { checkSwitches, IpcmError, type Place, type Protocol } from '@ipcm/protocol-base';
import { MemoryBus } from './bus.ts';
import { MemoryLink } from './link.ts';

// On a global, so that two installed copies of this package share their buses.
const globals = globalThis as Record<symbol, Map<string, MemoryBus> | undefined>;
const buses = (globals[Symbol.for('ipcm.memory.v1')] ??= new Map<string, MemoryBus>());

const keyOf = (place: Place): string => `${place.bus} ${place.route}`;

/** A map within one thread, for inline services and tests. Only expiry uses a timer. */
const memory: Protocol = {
  name: 'memory',
  module: import.meta.url,
  capabilities: { scope: 'thread', suspend: true, durable: false },

  async spawn(place) {
    checkSwitches(place, memory.name);
    if (!buses.has(keyOf(place))) buses.set(keyOf(place), new MemoryBus());
  },

  async unspawn(place) {
    buses.get(keyOf(place))?.clear();
    buses.delete(keyOf(place));
  },

  async connect(place, claim, inbox) {
    const bus = buses.get(keyOf(place));
    if (bus) return new MemoryLink(bus, claim, inbox);
    throw new IpcmError(
      'ERR_IPCM_UNREACHABLE',
      `This thread has no memory bus at ${place.route}. It has shut down, or is in another thread.`,
    );
  },
};

export default memory;
