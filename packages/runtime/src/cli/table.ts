import { styleText } from 'node:util';
import widthOf from 'string-width';
import { escaped } from '../platform/report.ts';

export type Style = Parameters<typeof styleText>[0];

export interface Column<Row> {
  readonly title: string;
  readonly text: (row: Row) => string | number | undefined;
  readonly style?: (row: Row) => Style | undefined;
  readonly alignRight?: boolean;
  /** In a narrow terminal the highest goes first. A column without it stays, and is cut short. */
  readonly spare?: number;
}

const GAP = '  ';
const MIN_CUT_WIDTH = 32;

/** What goes to a file or a pipe is never cut. */
const screenWidth = (): number => (process.stdout.isTTY && process.stdout.columns) || Infinity;

export function styled(style: Style | undefined, text: string): string {
  return style && process.stdout.isTTY && process.stdout.hasColors()
    ? styleText(style, text)
    : text;
}

/** Text from anywhere, as one harmless line of at most this many cells. */
export function fitted(raw: string, width = screenWidth()): string {
  const text = escaped(raw);
  if (widthOf(text) <= width) return text;
  let kept = '';
  for (const { segment } of new Intl.Segmenter().segment(text)) {
    if (widthOf(kept + segment) >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

/** Lines that fit the terminal, the titles first. */
export function table<Row>(columns: Column<Row>[], rows: Row[]): string[] {
  const shown = columns.map((column) => {
    const texts = [column.title, ...rows.map((row) => escaped(String(column.text(row) ?? '-')))];
    return { ...column, texts, width: Math.max(...texts.map((text) => widthOf(text))) };
  });
  narrow(shown);
  return [undefined, ...rows].map((row, line) => {
    const cells = shown.map(({ texts, width, alignRight, style }) => {
      const text = fitted(texts[line]!, width);
      const padding = ' '.repeat(width - widthOf(text));
      const cell = styled(row === undefined ? 'bold' : style?.(row), text);
      return alignRight ? padding + cell : cell + padding;
    });
    return cells.join(GAP).trimEnd();
  });
}

function narrow(columns: { width: number; spare?: number }[]): void {
  const excessAt = (cap: number): number =>
    columns.reduce((sum, { width }) => sum + Math.min(width, cap) + GAP.length, -GAP.length) -
    screenWidth();
  for (const column of columns.filter(({ spare }) => spare).sort((a, b) => b.spare! - a.spare!))
    if (excessAt(MIN_CUT_WIDTH) > 0) columns.splice(columns.indexOf(column), 1);
  let cap = Math.max(...columns.map(({ width }) => width));
  while (cap > 1 && excessAt(cap) > 0) cap--;
  for (const column of columns) column.width = Math.min(column.width, cap);
}
