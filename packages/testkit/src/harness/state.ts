import { type Address, inheritedAddress } from './address.ts';
import { type Driver, onAbort } from './drivers/driver.ts';
import type { Hub } from './hub.ts';
import { type ExitCallback, Root } from './root.ts';
import { RunDirectory } from './run-directory.ts';
import { Session } from './session.ts';

let joined: { session: Session; root?: Root } | undefined;
let phase: 'new' | 'initialised' | 'loaded' = 'new';
let registered: Driver[] | undefined;
const postLoadCallbacks: (() => void)[] = [];

/** Joins the parent's run, or begins one. */
export function joinRun(): { session: Session; root?: Root } {
  if (joined) return joined;
  const address = inheritedAddress();
  const root = address ? undefined : new Root();
  return (joined = { session: root?.session ?? childSession(address!), root });
}

function childSession({ directory, hubId, driver }: Address): Session {
  const session = new Session(new RunDirectory(directory), driver);
  session.hubs.push({
    id: hubId,
    kind: 'parent',
    send: (event) => session.driver.send(hubId, event),
  });
  session.directory.enrol(hubId);
  onAbort((message) => session.directory.markAborted(message));
  return session;
}

/** The session, whose driver is final from now on. */
export function initialised(): Session {
  if (phase === 'new') phase = 'initialised';
  return joinRun().session;
}

/** The session, after the post-load callbacks have run. */
export function loaded(): Session {
  phase = 'loaded';
  for (const callback of postLoadCallbacks.splice(0)) callback();
  return initialised();
}

/** Whether the driver is final: after the first `context()`, `stack()` or `ipc()`. */
export function initDone(): boolean {
  return phase !== 'new';
}

/** Whether the first context has been taken. */
export function loadDone(): boolean {
  return phase === 'loaded';
}

/** This thread's hubs. Events go to the last. */
export function stack(): readonly Hub[] {
  return [...initialised().hubs];
}

/** The driver in use. */
export function ipc(): Driver {
  return initialised().driver;
}

/** The registered drivers, newest first. */
export function drivers(): Driver[] {
  return [...(registered ??= [joinRun().session.driver])];
}

/** Registers a driver. The newest viable one wins, and a child always uses its parent's. */
export function addDriver(driver: Driver): void {
  const { session, root } = joinRun();
  registered = [driver, ...drivers()];
  if (!root) return;
  if (initDone() || root.hub.used || session.directory.members().length > 0) {
    process.emitWarning(
      `The driver ${driver.name} was added too late: ${session.driver.name} is in use.`,
    );
  } else if (driver.isViable()) {
    session.driver = driver;
  }
}

/** Whether children's events are collected as the test goes (the default), or only at its end. */
export function setPolling(on: boolean): void {
  joinRun().session.polling = on;
}

/** Ends the test without waiting for its children. */
export function noWait(): void {
  joinRun().session.waitLimit = undefined;
}

/** How long the end of the test waits for its children. The default is 30,000, and 0 is no limit. */
export function setWaitLimit(milliseconds: number): void {
  if (!(milliseconds >= 0)) throw new RangeError('The wait limit is a number of milliseconds.');
  joinRun().session.waitLimit = milliseconds;
}

/** Runs when the root exits, unless it bailed out or aborted. It may change the exit code. */
export function onExit(callback: ExitCallback): void {
  joinRun().root?.exitCallbacks.push(callback);
}

/** Runs before the first context is taken, or now if that has happened. */
export function onPostLoad(callback: () => void): void {
  if (loadDone()) callback();
  else postLoadCallbacks.push(callback);
}
