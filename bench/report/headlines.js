import { familyOf } from '../contenders/index.js';

// The targets that the manual shows, by workload, contender and peer, with their words there.
const TITLES = {
  'process-256 ipcm-process fork-json': 'A process, 256 calls in flight',
  'process-1 ipcm-process fork-json': 'A process, one call at a time',
  'array ipcm-process fork-json': '256 in flight, with an array in the object',
  'chain ipcm-process fork-json': '256 in flight, through one service to another',
  'stream ipcm-process fork-json': 'A stream of small objects',
  'stream ipcm-process-window fork-json': 'The same with a larger window',
  'in-turn ipcm-process fork-json': '50 processes, called in turn',
  'json ipcm-process fork-json': '64 KiB of JSON',
  'start ipcm-process fork-json': 'Starting a process',
  'thread-256 ipcm-thread postMessage': 'A thread, 256 in flight',
  'thread-1 ipcm-shared-memory postMessage': 'A thread on `shared-memory`, one at a time',
  'buffer ipcm-shared-memory postMessage': '1 MiB on `shared-memory`',
  'rich ipcm-thread postMessage': 'Date, Map, Set, BigInt and RegExp to a thread',
  'crowded-echo ipcm-thread postMessage': 'More threads than cores, one call each',
  'pool ipcm-pool piscina-defaults': '`ctx.pool`, small tasks',
  'brokers-1 ipcm-nats moleculer-nats': 'Core NATS, one call at a time',
  'brokers-1 ipcm-redis moleculer-redis': 'Redis, one call at a time',
  'entity-1 entity-sqlite durable-objects': 'An entity, one synced write at a time',
  'entity-keys entity-sqlite durable-objects': 'Entities, 256 writes in flight over 1,000 keys',
};

const keyOf = ({ workload, contender, peer = '' }) => `${workload} ${contender} ${familyOf(peer)}`;

/** Splits the verdicts into those for the manual, in its order and with a `title`, and the rest. */
export function headlinesOf(verdicts) {
  const headlines = Object.entries(TITLES).flatMap(([key, title]) =>
    verdicts.filter((verdict) => keyOf(verdict) === key).map((verdict) => ({ ...verdict, title })),
  );
  return { headlines, rest: verdicts.filter((verdict) => !(keyOf(verdict) in TITLES)) };
}
