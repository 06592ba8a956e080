import { entityTargets } from './entity-workloads.js';
import { databases, durable, protocols } from './workloads.js';

// The figure of a target is the contender's median over the peer's. With `minus` it is their
// difference, and with no peer the median itself. measures.js says which way is better.
const minus = (peer) => ({ peer, by: 'difference' });

// A heap settles at a somewhat larger size in a longer run, though it holds no more.
const FLAT = [1.25, 1.1];
// Two contenders that are the same differ by up to this much, so "no worse" has to allow for it.
const NOISE = 0.1;

const rows = [
  // workload, contender, peer, measure, must reach, aim
  ['process-256', 'ipcm-process', 'fork-json', 'rate', 2.5, 4],
  ['process-1', 'ipcm-process', 'fork-json', 'roundTrip', 0.9, 0.7],
  ['array', 'ipcm-process', 'fork-json', 'rate', 2.5, 4],
  ['chain', 'ipcm-process', 'fork-json', 'rate', 1.5, 3],
  ['stream', 'ipcm-process', 'fork-json', 'rate', 1, 2],
  ['stream', 'ipcm-process-window', 'fork-json', 'rate', 2, 4],
  ['in-turn', 'ipcm-process', 'fork-json', 'rate', 0.6, 1],
  ['json', 'ipcm-process', 'fork-json', 'rate', 0.9, 1.2],
  ['pool', 'ipcm-pool', 'piscina-defaults', 'rate', 0.9, 2],
  ['rich', 'ipcm-thread', 'postMessage', 'rate', 1, 1.5],
  ['crowded-echo', 'ipcm-thread', 'postMessage', 'rate', 0.8, 1],
  ['buffer', 'ipcm-shared-memory', 'postMessage', 'rate', 1, 2],
  ['thread-256', 'ipcm-thread', 'piscina', 'rate', 4],
  ['thread-256', 'ipcm-thread', 'postMessage', 'rate', 2.5, 3],
  ['thread-1', 'ipcm-shared-memory', 'postMessage', 'roundTrip', 0.5, 0.25],
  ['buffer', 'ipcm-process', 'fork-advanced', 'rate', 1, 2],
  ...['crowded-echo', 'crowded-busy'].flatMap((workload) =>
    ['ipcm-thread', 'ipcm-shared-memory'].map((name) => [
      workload,
      name,
      `${name}-no-polling`,
      'rate',
      1 - NOISE,
      1,
    ]),
  ),
  ['start', 'ipcm-process', 'fork-json', 'start', 1.6, 1.2],
  ['start', 'ipcm-killed-process', 'ipcm-process', 'start', 2],
  ['services', 'ipcm-process-100', 'ipcm-process-10', 'startEach', 1 + NOISE, 1],
  ['services', 'ipcm-process-100', 'ipcm-process-10', 'residentEach', 1],
  ['services', 'ipcm-process-100', 'ipcm-process-10', 'rate', 0.8],

  ...['flood-casts', 'flood-stream'].flatMap((workload) => [
    [workload, 'ipcm-process', null, 'callerGrowth', 100],
    [workload, 'ipcm-process', null, 'serviceGrowth', 100],
    [workload, 'ipcm-process-tenfold', 'ipcm-process', 'callerPeak', ...FLAT],
    [workload, 'ipcm-process-tenfold', 'ipcm-process', 'servicePeak', ...FLAT],
  ]),

  ['flood-upload', 'ipcm-process', null, 'callerGrowth', 100],
  ['flood-upload', 'ipcm-process', null, 'serviceGrowth', 100],
  ['fan-out', 'ipcm-process', 'fork-json', 'rate', 1],

  ['local-256', 'ipcm-atomic-pipe', 'fork-json', 'rate', 1],
  ['local-256', 'ipcm-message-files', 'fork-json', 'rate', 1 / 6],
  ['brokers-1', 'ipcm-nats', 'moleculer-nats', 'roundTrip', 1.1, 0.8],
  ['brokers-1', 'ipcm-redis', 'moleculer-redis', 'roundTrip', 2, 1],
  ['brokers-256', 'ipcm-nats', 'moleculer-nats', 'rate', 2],
  ['brokers-256', 'ipcm-redis', 'moleculer-redis', 'rate', 1.5],
  ...databases.map((name) => ['sql-256', `ipcm-${name}`, `${name}-inserts`, 'rate', 2]),
  ['drain', 'ipcm-message-files', 'ipcm-message-files-tenth', 'elapsed', 12, 10],
  ...durable.flatMap((name) => [
    ['drain', `${name}-tenfold`, name, 'elapsed', 12, 10],
    ['drain', `${name}-tenfold`, name, 'servicePeak', ...FLAT],
  ]),

  ...entityTargets,
  ['idle', 'ipcm-process', minus('fork-json'), 'resident', 15, 8],
  ['idle', 'ipcm-process', null, 'idleCpu', 0.5],
  ...protocols.map((name) => ['idle', name, null, 'idleCpu', 1]),
];

export const targets = rows.map(([workload, contender, peer, measure, must, aim]) => ({
  workload,
  contender,
  ...(typeof peer === 'string' ? { peer, by: 'ratio' } : (peer ?? { by: 'value' })),
  measure,
  must,
  aim,
}));
