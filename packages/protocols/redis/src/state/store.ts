import type { StateStore } from '@ipcm/protocol-base';
import { connectState, serverSettings } from '@ipcm/protocol-base/network';
import { clientSource } from '../clients.ts';
import { cureFor, isOutage } from '../failures.ts';
import { RedisState } from './session.ts';

/** Keeps the state of entities in Redis. It is as durable as the server's `appendfsync`. */
export const stateStore: StateStore = {
  name: 'redis',
  async open(place) {
    const settings = serverSettings(place, { title: 'Redis', schemes: ['redis', 'rediss'] });
    const connect = clientSource(place.route, settings.options);
    return connectState({
      ...settings,
      isOutage,
      isFull: (error) => /\bOOM\b/.test(String(error)),
      cureFor,
      open: async (signals) => new RedisState(await connect(signals), place.service),
    });
  },
};
