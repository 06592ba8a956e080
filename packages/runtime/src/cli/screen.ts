import { fitted, styled } from './table.ts';

const ENTER = '\x1b[?1049h\x1b[?25l';
const LEAVE = '\x1b[?25h\x1b[?1049l';
const HOME = '\x1b[H';
const CLEAR_LINE = '\x1b[2K';
const CLEAR_BELOW = '\x1b[J';
const CTRL_C = '\x03';

/** The whole terminal, until `close` gives it back as it was. */
export class Screen {
  #render: () => string[] = () => [];
  readonly #onKeys: (keys: Buffer) => void;

  static isAvailable(): boolean {
    return process.stdout.isTTY && process.env.TERM !== 'dumb';
  }

  constructor(quit: () => void) {
    this.#onKeys = (keys) => (keys.includes('q') || keys.includes(CTRL_C)) && quit();
    if (process.stdin.isTTY) process.stdin.setRawMode(true).on('data', this.#onKeys);
    process.stdout.on('resize', this.#draw).write(ENTER);
  }

  /** `render` runs again whenever the terminal changes its size. */
  show(render: () => string[]): void {
    this.#render = render;
    this.#draw();
  }

  close(): void {
    if (process.stdin.isTTY) process.stdin.setRawMode(false).off('data', this.#onKeys).pause();
    process.stdout.off('resize', this.#draw).write(LEAVE);
  }

  readonly #draw = (): void => {
    const lines = this.#render();
    const shown = lines.slice(0, Math.max(1, (process.stdout.rows || Infinity) - 1));
    const hidden = lines.length - shown.length;
    const footer = styled('dim', fitted(`${hidden > 0 ? `${hidden} more lines. ` : ''}q quits`));
    const text = shown.map((line) => `${CLEAR_LINE}${line}\n`).join('');
    process.stdout.write(HOME + text + CLEAR_BELOW + footer);
  };
}
