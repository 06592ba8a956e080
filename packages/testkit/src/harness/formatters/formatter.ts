import type { HarnessEvent } from '../event.ts';
import type { Output } from '../output.ts';

/** Prints the events of the root hub. */
export interface Formatter {
  /** Its short name, for `IPCM_FORMATTER` and `setFormatter`. */
  readonly name: string;
  /** Runs before the first event. */
  start?(output: Output): void;
  write(event: HarnessEvent, output: Output): void;
  /** Runs after the last event, unless the run bailed out. */
  end?(summary: { count: number; failed: number; ok: boolean }, output: Output): void;
}

export function indented(output: Output, indent: string): Output {
  return {
    stdout: (line) => output.stdout(indent + line),
    stderr: (line) => output.stderr(indent + line),
  };
}
