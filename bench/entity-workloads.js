// The workloads, contenders and targets of entities. workloads.js says how they are read.

const STORES = ['sqlite', 'postgres', 'mysql', 'redis'];
const serverOf = (store) => ({
  server: store === 'sqlite' ? undefined : store,
  serverArgs: store === 'redis' ? ['--appendfsync', 'always'] : undefined,
});

export const entityContenders = {
  ...Object.fromEntries(
    STORES.flatMap((store) => [
      [`entity-${store}`, { module: 'entities', ...serverOf(store) }],
      [`${store}-upserts`, { module: 'upserts', database: store, ...serverOf(store) }],
    ]),
  ),
  'durable-objects': { module: 'durable-objects', node: 24 },
};

const besideLoops = STORES.flatMap((store) => [
  `entity-${store}`,
  { of: `${store}-upserts`, work: 'add', inFlight: 1 },
]);

const counters = (name, title, fields, contenders) => ({
  name: `entity-${name}`,
  title,
  trial: 'counters',
  long: true,
  roundMs: 400,
  warmUpMs: 1600,
  ...fields,
  contenders,
});

const many = { keys: 1000, inFlight: 256 };
const all = [...besideLoops, 'durable-objects'];

export const entityWorkloads = [
  counters('1', 'A synced add to an entity, 1 in flight', { warmUpMs: 5000 }, all),
  counters('keys', 'The same, 256 in flight over 1,000 keys', many, all),
  counters('hot', 'The same, 256 in flight on one key', { inFlight: 256 }, all),
  counters(
    'first',
    'The first use of a key, 256 in flight',
    { work: 'first', inFlight: 256 },
    besideLoops,
  ),
  counters(
    'casts',
    'A call that casts to another key, until that has committed',
    { ...many, work: 'cast' },
    besideLoops,
  ),
  counters(
    'reads',
    'Reads of active keys, 256 in flight, beside calls to a service',
    { ...many, work: 'read', warmUpMs: 3200 },
    ['entity-sqlite', 'entity-postgres', { of: 'ipcm-process', trial: 'calls' }],
  ),
  counters(
    'size',
    'A synced add, 1 in flight, by the size of the state',
    {},
    [1, 100, 1000].map((size) => ({
      of: 'entity-sqlite',
      as: `entity-sqlite-${size}KiB`,
      stateBytes: size * 1024,
    })),
  ),
  {
    name: 'entity-scale',
    title: 'A host over 100,000 stored keys and waiting timers, and over a million',
    trial: 'stored-keys',
    long: true,
    rounds: 3,
    roundMs: 2000,
    warmUpMs: 0,
    contenders: [
      { of: 'entity-sqlite', count: 100_000 },
      { of: 'entity-sqlite', as: 'entity-sqlite-tenfold', count: 1_000_000 },
    ],
  },
];

const AGAINST_LOOP = { 1: [0.35, 0.6], keys: [5, 15], hot: [5, 15], first: [2, 5], casts: [2, 8] };

export const entityTargets = [
  ...['sqlite', 'postgres'].flatMap((store) => [
    ...Object.entries(AGAINST_LOOP).map(([name, bounds]) => [
      `entity-${name}`,
      `entity-${store}`,
      `${store}-upserts`,
      'rate',
      ...bounds,
    ]),
    ['entity-reads', `entity-${store}`, 'ipcm-process', 'rate', 0.5, 1],
  ]),
  ['entity-1', 'entity-sqlite', 'durable-objects', 'rate', 1.5],
  ['entity-keys', 'entity-sqlite', 'durable-objects', 'rate', 10],
  ...['start', 'resident'].map((measure) => [
    'entity-scale',
    'entity-sqlite-tenfold',
    'entity-sqlite',
    measure,
    1.25,
    1.1,
  ]),
  ['entity-scale', 'entity-sqlite-tenfold', null, 'idleCpu', 0.5],
  ['entity-scale', 'entity-sqlite-tenfold', null, 'heapEach', 2048],
  ['entity-scale', 'entity-sqlite-tenfold', null, 'recovery', 3000],
];
