import type { HarnessEvent } from '../event.ts';
import { output } from '../output.ts';

/** The exit code after an abort or a bail-out. */
export const HALTED = 255;

let reportAbort: (message: string) => void = () => {};

/** Sets how the rest of the run learns of an abort in this thread. */
export function onAbort(report: (message: string) => void): void {
  reportAbort = report;
}

/** Carries events to a hub in another process or thread. Each thread has an instance of its own. */
export abstract class Driver {
  abstract readonly name: string;
  /** The URL of the module whose default export is this class, so that a child can load it. */
  abstract readonly module: string;
  /** Plain data that a child passes to the constructor. */
  abstract readonly settings: unknown;

  /** Whether it can work here. */
  abstract isViable(): boolean;
  /** Starts to accept events for a hub of this thread. */
  abstract addHub(hubId: string): void;
  /** Stops accepting them. Aborts if this instance did not add the hub, or events are unread. */
  abstract dropHub(hubId: string): void;
  /** Sends to one hub or, with `global`, to every hub. Aborts if the hub is gone. */
  abstract send(hubId: string, event: HarnessEvent, global?: boolean): void;
  /** Takes the events that have arrived, each sender's in order. */
  abstract cull(hubId: string): HarnessEvent[];
  /** For a driver that sends in the background: resolves once all that was sent has arrived. */
  settle?(): Promise<void>;
  /** Runs before an abort ends the process. */
  driverAbort?(message: string): void;

  /** Tells every hub that the root has begun to wait for its children. */
  waiting(): void {
    this.send('', { type: 'waiting' }, true);
  }

  /** Ends this process or thread, and the root, with exit code 255. */
  abort(message: string): never {
    output.stderr(`IPC Fatal Error: ${message}`);
    try {
      this.driverAbort?.(message);
    } catch (error) {
      output.stderr(`driverAbort() failed too: ${String(error)}`);
    }
    reportAbort(message);
    process.exit(HALTED);
  }

  /** As `abort`, with a stack trace. */
  abortTrace(message: string): never {
    this.abort(`${message}${new Error().stack?.replace(/^.*/, '')}`);
  }
}
