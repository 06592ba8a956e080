import type { StateStore } from '@ipcm/protocol-base';
import { connectState, handedIn, serverSettings } from '@ipcm/protocol-base/network';
import pg from 'pg';
import { clientSource } from '../clients.ts';
import { cureFor, isFull, isOutage } from '../failures.ts';
import { PostgresState } from './session.ts';

// Each statement is planned once, perhaps while the tables are empty, when a sort looks free.
const SESSION_SETUP = 'SET plan_cache_mode = force_generic_plan; SET enable_sort = off';

// The user's client or pool only lends its settings: on a connection of theirs, a commit could be
// rolled back with their transaction.
function ownOptions(options: Record<string, unknown>): Record<string, unknown> {
  const { given, rest } = handedIn(options, 'pg', 'query');
  if (!given) return rest;
  const pooled = 'totalCount' in given ? (given as pg.Pool).options : undefined;
  const client = pooled ? new pg.Client(pooled) : given;
  const lent = (client as { connectionParameters: pg.ClientConfig }).connectionParameters;
  // pg hides the password from a spread.
  return { ...lent, password: lent.password, stream: pooled?.stream };
}

/** Keeps the state of entities in PostgreSQL tables. */
export const stateStore: StateStore = {
  name: 'postgres',
  async open(place) {
    const settings = serverSettings(place, {
      title: 'PostgreSQL',
      schemes: ['postgres', 'postgresql'],
    });
    const connect = clientSource(place.route, ownOptions(settings.options));
    return connectState({
      ...settings,
      commitsApart: true,
      isOutage,
      isFull,
      cureFor,
      async open(signals) {
        const backend = await connect(signals);
        await backend.query({ text: SESSION_SETUP }, signals.ended);
        return new PostgresState(backend, place.service, signals.ended);
      },
    });
  },
};
