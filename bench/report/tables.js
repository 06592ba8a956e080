import { measures } from '../measures.js';

export function formatNumber(value, digits = 3) {
  const precision =
    Math.abs(value) < 0.1 ? { maximumFractionDigits: 3 } : { maximumSignificantDigits: digits };
  return value.toLocaleString('en-US', precision);
}

/** Markdown that reads well in a terminal too. The first `textColumns` are aligned left. */
function table(head, rows, textColumns) {
  const widths = head.map((_, n) => Math.max(3, ...[head, ...rows].map((row) => row[n].length)));
  const rule = widths.map((width, n) => (n < textColumns ? '-' : ':').padStart(width, '-'));
  const pad = (cell, n) => (n < textColumns ? cell.padEnd(widths[n]) : cell.padStart(widths[n]));
  return [head, rule, ...rows].map((row) => `| ${row.map(pad).join(' | ')} |`).join('\n');
}

function spreadOf({ low, median, high }) {
  return median > 0 ? ` ±${Math.round(((high - low) / 2 / median) * 100)}%` : '';
}

export function resultTable({ rows, skipped, rounds }) {
  const shown = Object.keys(measures).filter((name) => rows.some((row) => name in row.measures));
  const head = shown.map((name) => `${measures[name].label} (${measures[name].unit})`);
  const cell = (summary, column) =>
    summary
      ? formatNumber(summary.median) + (column === 0 && rounds > 1 ? spreadOf(summary) : '')
      : '';
  const body = rows.map((row) => [
    row.contender,
    ...shown.map((name, n) => cell(row.measures[name], n)),
  ]);
  const figures = rows.length > 0 ? [table(['contender', ...head], body, 1)] : [];
  return [...figures, ...skipped].join('\n\n');
}

function cellsOf({ measure, by, figure, must, aim, met, aimMet }) {
  const { label, unit, moreIsBetter } = measures[measure];
  const amount = (value, digits) => {
    const sign = by === 'difference' && value >= 0 ? '+' : '';
    return `${sign}${formatNumber(value, digits)}${by === 'ratio' ? '×' : ` ${unit}`}`;
  };
  const bound = (value) => (value ? `${moreIsBetter ? '≥' : '≤'} ${amount(value)}` : '');
  // A near miss must not be rounded onto its bound.
  const measured = amount(figure, !met && amount(figure) === amount(must) ? 5 : 3);
  const outcome = met ? (aimMet ? 'met, aim too' : 'met') : 'missed';
  return [label, measured, bound(must), bound(aim), outcome];
}

const VERDICT_HEAD = ['against', 'measure', 'measured', 'must reach', 'aim', 'result'];

export function targetTable(verdicts) {
  const rows = verdicts.map((verdict) => {
    const { workload, contender, peer = '' } = verdict;
    return [workload, contender, peer, ...cellsOf(verdict)];
  });
  return table(['workload', 'contender', ...VERDICT_HEAD], rows, 4);
}

export function headlineTable(headlines) {
  const rows = headlines.map((headline) => [headline.title, headline.peer, ...cellsOf(headline)]);
  return table(['work', ...VERDICT_HEAD], rows, 3);
}
