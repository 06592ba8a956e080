import { IpcmError } from '@ipcm/protocol-base';
import {
  type Bus,
  type Handle,
  type ServiceClass,
  type ServiceOptions,
  spawnBus,
  start,
} from '@ipcm/runtime';
import { revealCauses } from './causes.ts';
import { FakeTime } from './fake-time.ts';
import { type Sent, standInFor } from './stubs.ts';
import { watchedMemory } from './watched-memory.ts';

/** The options of `testService`: those of a service, and these. */
export interface TestServiceOptions<Args = unknown[]> extends Omit<ServiceOptions, 'runIn'> {
  args?: Args;
  /** A stub for each name that the service talks to: an object with the methods that it calls. */
  peers?: Record<string, object>;
  /** Where the fake clock starts. By default, at the real time. */
  now?: number | Date;
}

/** A Handle, with control of the service's world. `stop()` also puts the real clock back. */
export type ServiceUnderTest<Class> = Handle<Class> & {
  /** What has reached the stubs, oldest first. */
  readonly sent: Sent[];
  /** Moves the clock on. Each timer's work is done before the next timer fires. */
  advance(milliseconds: number): Promise<void>;
  /** Delivers a signal to the service, and to nothing else in this process. */
  signal(signal: NodeJS.Signals): Promise<void>;
  /** For an entity: puts a key to sleep, so that its next message wakes it from the store. */
  sleep(key: string): Promise<void>;
  /** Has a stub join the bus. */
  join(name: string, stub?: object): Promise<void>;
  /** Has a stub leave the bus. */
  leave(name: string): Promise<void>;
};

type ArgumentsOf<Class> = Class extends new (...args: infer Args) => unknown ? Args : never;

// What a class may ask for in its `static options`, and an inline service cannot have.
const INLINE = {
  runIn: 'inline',
  watchdog: 0,
  maxMemory: 0,
  detached: false,
  usePosixExit: false,
} as const;

/** Runs a service in this thread, on the memory protocol and a fake clock, with stubs for its peers. */
export async function testService<Class extends ServiceClass>(
  Class: Class,
  { peers = {}, now = Date.now(), ...options }: TestServiceOptions<ArgumentsOf<Class>> = {},
): Promise<ServiceUnderTest<Class>> {
  const { protocol, settle: quiet } = watchedMemory();
  let entities: Handle | undefined;
  const settle = (): Promise<void> => (entities ? settleEntities(entities, quiet) : quiet());
  const time = new FakeTime(now, settle);
  const hideCauses = revealCauses();
  let bus: Bus | undefined;
  const sent: Sent[] = [];
  const stubs = new Map<string, Handle<unknown>>();

  async function join(name: string, stub: object = {}): Promise<void> {
    const settings = { bus, name, exposeErrorDetails: true, concurrency: 1000 };
    stubs.set(name, await start(standInFor(name, stub, sent), { ...INLINE, ...settings }));
    await settle();
  }

  async function leave(name: string): Promise<void> {
    const stub = stubs.get(name);
    if (!stub) throw new IpcmError('ERR_IPCM_NO_SUCH_PEER', `There is no stub named ${name}.`);
    stubs.delete(name);
    await stub.kill();
    await settle();
  }

  async function dismantle(): Promise<void> {
    try {
      await Promise.all([...stubs.keys()].map(leave));
      await bus?.shutdown();
    } finally {
      hideCauses();
      time.restore();
    }
  }

  try {
    bus = await spawnBus({ protocol });
    for (const [name, stub] of Object.entries(peers)) await join(name, stub);
    const deliver = signalsForLaterListeners();
    const handle = await time.creepDuring(
      start(withoutPlacement(Class), { ...entityDefaults(Class, bus), ...options, ...INLINE, bus }),
    );
    if (isEntity(Class)) entities = handle as Handle;
    const stopService = handle.stop.bind(handle);
    let stopping: Promise<void> | undefined;
    const stop = (): Promise<void> =>
      (stopping ??= time.creepDuring(stopService()).finally(dismantle));
    await settle();
    return Object.assign(handle as Handle<Class>, {
      sent,
      join,
      leave,
      stop,
      [Symbol.asyncDispose]: stop,
      advance: (milliseconds: number) => time.advance(milliseconds),
      sleep: (key: string) => (handle as Handle).get(key).call.$sleep!().then(settle),
      async signal(signal: NodeJS.Signals) {
        deliver(signal);
        await settle();
      },
    });
  } catch (error) {
    await dismantle();
    throw error;
  }
}

const isEntity = (Class: ServiceClass): boolean => Symbol.for('ipcm.Entity') in Class;

/** A cast between two keys is never on the bus, but it ends in a commit. */
async function settleEntities(handle: Handle, quiet: () => Promise<void>): Promise<void> {
  let before: number | undefined;
  let commits: number | undefined;
  do {
    before = commits;
    // Not awaited, since on a fake clock it would never time out.
    handle.inspect().then(
      ([host]) => (commits = host?.entities?.commits),
      () => {},
    );
    await quiet();
  } while (commits !== before);
}

/** An entity gets a name, and a store that no other test has used. */
function entityDefaults(Class: ServiceClass, { info }: Bus): ServiceOptions {
  if (!isEntity(Class)) return {};
  const { name = Class.name } = (Class.options ?? {}) as ServiceOptions;
  return { name, store: { protocol: 'memory', route: info } };
}

/** The class, less the options that need a process or thread and have no value for "off". */
function withoutPlacement(Class: ServiceClass): ServiceClass {
  const { exec, redirect, ...options } = (Class.options ?? {}) as ServiceOptions;
  if (!exec && !redirect) return Class;
  return Object.defineProperties(class extends Class {}, {
    name: { value: Class.name },
    options: { value: options },
  });
}

// A real signal, or `process.emit`, would also reach the test runner's own listeners.
function signalsForLaterListeners(): (signal: NodeJS.Signals) => void {
  const events: NodeJS.EventEmitter = process;
  const earlier = new Map(events.eventNames().map((name) => [name, events.listeners(name)]));
  return (signal) => {
    const listeners = events
      .listeners(signal)
      .filter((listener) => !earlier.get(signal)?.includes(listener));
    if (listeners.length === 0) {
      throw new IpcmError(
        'ERR_IPCM_UNHANDLED',
        `The service has not grabbed ${signal}. List it in its \`signals\` option.`,
      );
    }
    for (const listener of listeners) listener(signal);
  };
}
