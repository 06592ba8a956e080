import { entityContenders } from '../entity-workloads.js';

// A contender's `module` exports `open(settings)`, which starts one service and gives `echo(value)`,
// `close()` and the `pid` that it runs in. The modes of one library are named `family:mode`, and a
// target takes the best of them.

export const familyOf = (name) => name.split(':')[0];

const ipcm = (settings) => ({ module: 'ipcm', ...settings });
const onServer = (server, options) => ipcm({ protocol: server, server, options });
const piscina = (atomics, tasks, threads = 1) => ({
  module: 'piscina',
  options: {
    atomics,
    concurrentTasksPerWorker: tasks,
    minThreads: threads,
    maxThreads: threads,
    recordTiming: false,
  },
});

export const contenders = {
  'ipcm-process': ipcm(),
  'ipcm-process-meta': ipcm({ meta: { requestId: 'c0ffee00-0000-4000-8000-000000000000' } }),
  'ipcm-process-traced': ipcm({ traced: true }),
  'ipcm-process-window': ipcm({ window: 1024 }),
  'ipcm-pool': { module: 'ipcm-pool' },
  'ipcm-thread': ipcm({ runIn: 'thread' }),
  'ipcm-shared-memory': ipcm({ runIn: 'thread', protocol: 'shared-memory' }),
  'ipcm-process-no-polling': ipcm({ options: { polling: false } }),
  'ipcm-thread-no-polling': ipcm({ runIn: 'thread', options: { polling: false } }),
  'ipcm-shared-memory-no-polling': ipcm({
    runIn: 'thread',
    protocol: 'shared-memory',
    options: { polling: false },
  }),
  'ipcm-memory': ipcm({ runIn: 'inline', protocol: 'memory' }),
  'ipcm-atomic-pipe': ipcm({ protocol: 'atomic-pipe' }),
  'ipcm-message-files': ipcm({ protocol: 'message-files' }),
  'ipcm-sqlite': ipcm({ protocol: 'sqlite' }),
  'ipcm-postgres': onServer('postgres'),
  'ipcm-mysql': onServer('mysql'),
  'ipcm-redis': onServer('redis'),
  'ipcm-nats': onServer('nats'),
  'ipcm-jetstream': onServer('nats', { durable: true }),

  'fork-json': { module: 'bare', runIn: 'process', serialization: 'json' },
  'fork-advanced': { module: 'bare', runIn: 'process', serialization: 'advanced' },
  postMessage: { module: 'bare', runIn: 'thread' },
  'postMessage-transfer': { module: 'bare', runIn: 'thread', echo: 'thread-transfer' },
  'bare-socket': { module: 'bare-socket', runIn: 'process' },
  'bare-socket-thread': { module: 'bare-socket', runIn: 'thread' },

  'piscina-defaults': { module: 'piscina' },
  'piscina:sync': piscina('sync', 1),
  'piscina:async': piscina('async', 1),
  'piscina:sync-256-tasks': piscina('sync', 256),
  'piscina:async-256-tasks': piscina('async', 256),
  'piscina:no-atomics-256-tasks': piscina('disabled', 256),
  'piscina:2-threads-128-tasks': piscina('sync', 128, 2),
  'tinypool:atomics-256-tasks': { module: 'tinypool', useAtomics: true },
  'tinypool:no-atomics-256-tasks': { module: 'tinypool', useAtomics: false },
  'workerpool-thread': { module: 'workerpool', workerType: 'thread' },
  'workerpool-process': { module: 'workerpool', workerType: 'process' },
  comlink: { module: 'comlink' },
  'birpc-thread': { module: 'birpc', runIn: 'thread' },
  'birpc-process': { module: 'birpc', runIn: 'process' },
  'node-ipc': { module: 'node-ipc' },

  'moleculer-nats': { module: 'moleculer', server: 'nats' },
  'moleculer-redis:plain': { module: 'moleculer', server: 'redis' },
  'moleculer-redis:pipelined': { module: 'moleculer', server: 'redis', pipelined: true },
  'sqlite-inserts': { module: 'inserts', database: 'sqlite' },
  'postgres-inserts': { module: 'inserts', database: 'postgres', server: 'postgres' },
  'mysql-inserts': { module: 'inserts', database: 'mysql', server: 'mysql' },

  ...entityContenders,
};
