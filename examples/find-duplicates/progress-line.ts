import { printable, textOf } from './names.ts';
import type { Progress } from './scanner.ts';

const REDRAW_MS = 100;

/** One line on stderr that is redrawn if that is a terminal. Warnings go above it. */
export class ProgressLine {
  #drawnAt = -Infinity;

  show(progress: Progress): void {
    if ('error' in progress) {
      const { path, error } = progress;
      this.clear();
      console.error(printable(`Skipped ${textOf(path)}: cannot read it (${error.code}).`));
    } else if (performance.now() - this.#drawnAt >= REDRAW_MS) {
      this.#drawnAt = performance.now();
      this.#draw(
        'found' in progress
          ? `Found ${progress.found} files`
          : `Hashed ${progress.hashed} of ${progress.of}`,
      );
    }
  }

  clear(): void {
    this.#draw('');
  }

  #draw(text: string): void {
    if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
  }
}
