import { availableParallelism } from 'node:os';
import { entityWorkloads } from './entity-workloads.js';

// A workload names a file of trials/, which gets its other fields, and lists contenders. A listing
// `{ of, as, ...fields }` runs the contender `of` under the name `as`, with those fields changed.
//
//   long      left out of a quick run
//   fresh     new processes for each round, and no warm-up: peak memory cannot be taken twice
//   together  the contenders run at the same time

const inProcesses = ['ipcm-process', 'fork-json', 'fork-advanced'];
const inThreads = ['ipcm-thread', 'ipcm-shared-memory', 'postMessage'];
const processLibraries = ['birpc-process', 'node-ipc', 'workerpool-process'];
const threadLibraries = ['piscina', 'tinypool', 'workerpool-thread', 'comlink', 'birpc-thread'];
const ipcmOn = (...protocols) => protocols.map((protocol) => `ipcm-${protocol}`);

export const databases = ['sqlite', 'postgres', 'mysql'];
export const durable = ipcmOn('message-files', ...databases, 'redis', 'jetstream');
export const protocols = [...ipcmOn('memory', 'shared-memory', 'atomic-pipe', 'nats'), ...durable];

const calls = (name, title, fields, contenders) => ({
  name,
  title,
  trial: 'calls',
  ...fields,
  contenders,
});

/** The same work with one call in flight, where `alone` join in, and with 256. */
const bothLoads = (name, title, fields, contenders, alone = []) => [
  calls(`${name}-1`, `${title}, 1 in flight`, fields, [...contenders, ...alone]),
  // Batched calls keep getting faster for some seconds, as V8 compiles them and grows its heap.
  calls(
    `${name}-256`,
    `${title}, 256 in flight`,
    { ...fields, inFlight: 256, warmUpMs: 3000 },
    contenders,
  ),
];

const notPolling = (...names) => names.map((name) => `ipcm-${name}-no-polling`);
const withTenfold = (of, count) => [
  { of, count },
  { of, as: `${of}-tenfold`, count: 10 * count },
];
const crowdsOf = (of) => [10, 100].map((services) => ({ of, as: `${of}-${services}`, services }));

const measuresPeaks = { long: true, fresh: true, rounds: 1 };
const threads = 4 * availableParallelism();
const crowded = { services: threads, inFlight: threads, warmUpMs: 3500, rounds: 11 };
const inCrowds = [...ipcmOn('thread', 'shared-memory'), ...notPolling('thread', 'shared-memory')];

export const workloads = [
  ...bothLoads(
    'process',
    'A six-field object to a process',
    { rounds: 9, warmUpMs: 1000 },
    [...inProcesses, ...processLibraries],
    notPolling('process'),
  ),
  ...bothLoads(
    'thread',
    'A six-field object to a thread',
    { rounds: 9, warmUpMs: 1500 },
    [...inThreads, 'bare-socket-thread', ...threadLibraries],
    notPolling('thread', 'shared-memory'),
  ),
  calls(
    'array',
    'Six fields, one an array of two strings, 256 in flight',
    { payload: 'tagged', inFlight: 256, warmUpMs: 3000, rounds: 9 },
    ['ipcm-process', 'fork-json', 'bare-socket'],
  ),
  calls(
    'chain',
    'Through one service to another, 256 in flight',
    { service: 'Relay', inFlight: 256, warmUpMs: 3000, rounds: 9 },
    ['ipcm-process', 'fork-json'],
  ),
  calls(
    'pool',
    'Small tasks for a pool of threads, 256 in flight',
    { inFlight: 256, warmUpMs: 2000, rounds: 9 },
    ['ipcm-pool', 'piscina-defaults'],
  ),
  calls(
    'rich',
    'Date, BigInt, Set, Map and RegExp, 256 in flight',
    { payload: 'rich', inFlight: 256, warmUpMs: 2000, rounds: 9 },
    ['ipcm-process', 'fork-advanced', 'ipcm-thread', 'postMessage'],
  ),
  calls('json', '64 KiB of JSON, 1 in flight', { payload: 'json64KiB', rounds: 9 }, [
    ...inProcesses,
    ...inThreads,
  ]),
  calls('buffer', 'A 1 MiB Buffer there and back, 1 in flight', { payload: 'buffer1MiB' }, [
    'ipcm-process',
    'fork-advanced',
    ...inThreads,
    'postMessage-transfer',
  ]),
  ...bothLoads(
    'context',
    'The cost of meta and of tracing',
    { rounds: 9, warmUpMs: 1000 },
    ipcmOn('process', 'process-meta', 'process-traced'),
  ),
  {
    name: 'fan-out',
    title: '100,000 events to ten processes',
    trial: 'fan-out',
    subscribers: 10,
    count: 100_000,
    rounds: 3,
    warmUpMs: 1,
    long: true,
    contenders: ['ipcm-process', 'fork-json'],
  },
  {
    name: 'casts',
    title: 'Six-field objects with no reply',
    trial: 'casts',
    contenders: ['ipcm-process', 'fork-json', 'ipcm-thread', 'postMessage'],
  },
  {
    name: 'stream',
    title: 'A stream of six-field objects',
    trial: 'stream',
    warmUpMs: 2000,
    rounds: 9,
    contenders: ['ipcm-process', 'ipcm-process-window', 'fork-json', 'ipcm-thread', 'postMessage'],
  },
  {
    name: 'callers',
    title: 'Eight processes call one service, 32 in flight each',
    trial: 'callers',
    callers: 8,
    inFlight: 32,
    warmUpMs: 2000,
    roundMs: 400,
    long: true,
    contenders: ['ipcm-process', 'node-ipc'],
  },
  {
    name: 'in-turn',
    title: '50 processes, called in turn',
    trial: 'in-turn',
    services: 50,
    warmUpMs: 4000,
    rounds: 11,
    long: true,
    contenders: ['ipcm-process', 'fork-json', 'bare-socket'],
  },
  calls('crowded-echo', 'Four threads for each core, a call in flight to each', crowded, [
    ...inCrowds,
    'postMessage',
    'bare-socket-thread',
  ]),
  calls(
    'crowded-busy',
    'The same, and each call hashes 128 KiB',
    { ...crowded, service: 'Busy' },
    inCrowds,
  ),
  {
    name: 'start',
    title: 'From a start, or a SIGKILL, to the first reply',
    trial: 'start',
    rounds: 25,
    contenders: [
      'ipcm-process',
      { of: 'ipcm-process', as: 'ipcm-second-process', beside: 1 },
      { of: 'ipcm-process', as: 'ipcm-killed-process', killed: true },
      'fork-json',
      'ipcm-thread',
      'postMessage',
    ],
  },
  {
    name: 'services',
    title: '10 and 100 processes, 256 calls in flight to ten of them',
    trial: 'crowd',
    called: 10,
    inFlight: 256,
    warmUpMs: 4000,
    rounds: 21,
    long: true,
    contenders: crowdsOf('ipcm-process'),
  },
  {
    name: 'services-all',
    title: '10 and 100 processes, 256 calls in flight to all of them',
    trial: 'crowd',
    inFlight: 256,
    warmUpMs: 3000,
    long: true,
    contenders: [...crowdsOf('ipcm-process'), ...crowdsOf('fork-json')],
  },
  {
    name: 'flood-casts',
    title: 'A million awaited casts into a slow service, and ten million',
    trial: 'flood',
    flood: 'casts',
    ...measuresPeaks,
    contenders: withTenfold('ipcm-process', 1_000_000),
  },
  {
    name: 'flood-stream',
    title: 'A stream of 64 KiB Buffers into a slow reader: 1 GiB, and 10 GiB',
    trial: 'flood',
    flood: 'stream',
    ...measuresPeaks,
    contenders: withTenfold('ipcm-process', 2 ** 14),
  },
  {
    name: 'flood-upload',
    title: 'An upload of 1 GiB in 64 KiB Buffers to a slow service',
    trial: 'flood',
    flood: 'upload',
    ...measuresPeaks,
    contenders: [{ of: 'ipcm-process', count: 2 ** 14 }],
  },
  ...bothLoads('local', 'The other protocols of one host', {}, [
    ...ipcmOn('memory', 'atomic-pipe', 'message-files'),
    'fork-json',
  ]),
  ...bothLoads('brokers', 'Through NATS and Redis', { warmUpMs: 2000, rounds: 9 }, [
    ...ipcmOn('nats', 'jetstream'),
    'moleculer-nats',
    'ipcm-redis',
    'moleculer-redis',
  ]),
  calls('sql-1', 'Through a database, 1 in flight', { long: true }, ipcmOn(...databases)),
  calls(
    'sql-256',
    'Through a database, 256 in flight, beside a loop of inserts',
    { inFlight: 256, warmUpMs: 3000, rounds: 9 },
    databases.flatMap((name) => [`ipcm-${name}`, { of: `${name}-inserts`, inFlight: 1 }]),
  ),
  {
    name: 'drain',
    title: 'A backlog of 100,000 casts, and of a million',
    trial: 'drain',
    ...measuresPeaks,
    contenders: [
      { of: 'ipcm-message-files', as: 'ipcm-message-files-tenth', count: 10_000 },
      ...durable.flatMap((name) => withTenfold(name, 100_000)),
    ],
  },
  ...entityWorkloads,
  {
    name: 'idle',
    title: 'A service with nothing to do',
    trial: 'idle',
    together: true,
    long: true,
    rounds: 3,
    // Long enough to hold a renewal of a lease.
    roundMs: 5000,
    // V8 tidies the heap up to three times after a start, some eight seconds apart.
    warmUpMs: 26_000,
    contenders: ['ipcm-process', 'fork-json', 'ipcm-thread', ...protocols],
  },
];
