import { formatNumber } from './tables.js';
import { ranking } from './verdicts.js';

const RATE = { measure: 'rate', note: 'calls per second; more is better' };
const ROUND_TRIP = { measure: 'roundTrip', note: 'round trip in microseconds; less is better' };

const grid = [
  [
    { workload: 'process-256', title: 'To a process, 256 calls in flight', ...RATE },
    { workload: 'process-1', title: 'To a process, one call at a time', ...ROUND_TRIP },
  ],
  [
    { workload: 'thread-256', title: 'To a thread, 256 calls in flight', ...RATE },
    { workload: 'thread-1', title: 'To a thread, one call at a time', ...ROUND_TRIP },
  ],
];

const MARGIN = 24;
const PANEL = 450;
const LABEL = 165;
const BAR = 200;
const HEADING = 46;
const LINE = 24;

// It brings its own background, since a page's theme need not be the system's.
const STYLE = `
  text { font: 13px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
  .page { fill: #ffffff; stroke: #d1d9e0 }
  .title { font-size: 15px; font-weight: 600 }
  .note { font-size: 12px; fill: #59636e }
  .ours text { font-weight: 600 }
  .ours rect { fill: #0969da }
  .peer rect { fill: #9aa4af }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc }
    .page { fill: #0d1117; stroke: #3d444d }
    .note { fill: #9198a1 }
    .ours rect { fill: #4493f8 }
    .peer rect { fill: #656c76 }
  }
`;

const escape = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const text = (x, y, content, attributes = '') =>
  `<text x="${x}" y="${y}"${attributes && ` ${attributes}`}>${escape(content)}</text>`;

function drawPanel({ title, note, bars }, x, y) {
  const longest = Math.max(...bars.map(({ median }) => median));
  const drawBar = ({ family, median }, n) => {
    const top = y + HEADING + n * LINE;
    const width = Math.max(1, Math.round((median / longest) * BAR));
    return [
      `<g class="${family.startsWith('ipcm') ? 'ours' : 'peer'}">`,
      text(x + LABEL - 8, top + 13, family, 'text-anchor="end"'),
      `<rect x="${x + LABEL}" y="${top}" width="${width}" height="17" rx="2"/>`,
      text(x + LABEL + width + 6, top + 13, formatNumber(median)),
      '</g>',
    ].join('');
  };
  return [
    text(x, y + 14, title, 'class="title"'),
    text(x, y + 32, note, 'class="note"'),
    ...bars.map(drawBar),
  ];
}

export function drawChart(results, { summary }) {
  const shapes = [];
  let y = MARGIN;
  for (const row of grid) {
    const panels = row.map((panel) => {
      const result = results.find(({ name }) => name === panel.workload);
      return { ...panel, bars: ranking(result, panel.measure) };
    });
    shapes.push(...panels.flatMap((panel, n) => drawPanel(panel, MARGIN + n * PANEL, y)));
    y += HEADING + LINE * Math.max(...panels.map(({ bars }) => bars.length)) + MARGIN;
  }
  const caption = `A six-field object, echoed. Medians, each peer in its best mode. ${summary}.`;
  const [width, height] = [2 * (MARGIN + PANEL), y + MARGIN];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    '<title>Calls per second and round trips of ipcm and its peers</title>',
    `<style>${STYLE}</style>`,
    `<rect class="page" x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="8"/>`,
    ...shapes,
    text(MARGIN, y + 4, caption, 'class="note"'),
    '</svg>\n',
  ].join('\n');
}
