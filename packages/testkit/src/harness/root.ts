import { HALTED, onAbort } from './drivers/driver.ts';
import type { HarnessEvent } from './event.ts';
import { chosenFormatter } from './formatters/choice.ts';
import type { Formatter } from './formatters/formatter.ts';
import { LocalHub } from './hub.ts';
import { output } from './output.ts';
import { RunDirectory } from './run-directory.ts';
import { Session } from './session.ts';
import { waitForChildren } from './waiting.ts';
import { setInterval } from './real-timers.ts';

const LOOK_EVERY_MS = 100;

/** Gets the exit code and the root's counts. A number that it returns becomes the exit code. */
export type ExitCallback = (
  code: number,
  counts: { count: number; failed: number },
) => number | void;

/** The first thread of a run. It alone prints, and it decides the exit code. */
export class Root {
  readonly session = new Session(RunDirectory.create());
  readonly hub = new LocalHub('root', (event) => this.#print(event));
  readonly exitCallbacks: ExitCallback[] = [];
  #formatter: Formatter | undefined;
  #halted = false;

  constructor() {
    this.session.push(this.hub);
    onAbort((message) => this.#halt(`IPC Fatal Error: ${message}`));
    // A child's bail-out must end the run even while the root waits for something else.
    setInterval(() => this.#look(), LOOK_EVERY_MS).unref();
    process.once('beforeExit', () => {
      if (this.session.isOpen(this.hub)) void waitForChildren(this.session, this.hub);
    });
    process.on('exit', (code) => this.#exit(code));
  }

  /** Ends the run now if any child has aborted. */
  heedAbort(): void {
    const message = this.session.directory.abortMessage();
    if (message !== undefined) this.#halt(`IPC Fatal Error: ${message}`);
  }

  #look(): void {
    if (this.session.polling) this.session.collect();
    this.heedAbort();
  }

  #print(event: HarnessEvent): void {
    if (this.#halted || event.type === 'waiting') return;
    if (event.type === 'bail') this.#halt(event.reason);
    this.#started().write(event, output);
  }

  #started(): Formatter {
    if (!this.#formatter) (this.#formatter = chosenFormatter()).start?.(output);
    return this.#formatter;
  }

  #halt(reason: string): never {
    this.#halted = true;
    this.session.children.kill();
    this.session.directory.remove();
    this.#started().write({ type: 'bail', reason }, output);
    process.exit(HALTED);
  }

  #exit(code: number): void {
    if (this.#halted) return;
    try {
      this.session.close(this.hub);
      this.heedAbort();
    } finally {
      this.session.directory.remove();
    }
    // A program that only imported the harness has made no run.
    if (this.hub.used && !this.#conclude()) code ||= 1;
    const { count, failed } = this.hub;
    for (const callback of this.exitCallbacks) code = callback(code, { count, failed }) ?? code;
    process.exitCode = code;
  }

  #conclude(): boolean {
    const ok = this.hub.finish();
    this.#started().end?.({ count: this.hub.count, failed: this.hub.failed, ok }, output);
    return ok;
  }
}
