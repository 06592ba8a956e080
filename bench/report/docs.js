import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { drawChart } from './chart.js';
import { resultTable, targetTable } from './tables.js';

const page = fileURLToPath(new URL('../../docs/performance.md', import.meta.url));
const chart = new URL('../../docs/performance.svg', import.meta.url);

function replaceSection(text, name, content) {
  const markers = new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench:${name} -->)`, 's');
  if (!markers.test(text)) throw new Error(`${page} has lost its markers for bench:${name}.`);
  return text.replace(markers, (_, begin, end) => `${begin}\n\n${content}\n\n${end}`);
}

export async function writeDocs({ setting, results, targets }) {
  const peers = Object.entries(setting.peers).map((peer) => peer.join(' '));
  const sections = {
    setting: [
      '![Calls per second and round trips of ipcm and its peers](performance.svg)',
      `Measured by \`${setting.command}\` with ${setting.summary}. Peers: ${peers.join(', ')}.`,
    ],
    targets: [targetTable(targets)],
    results: results.flatMap((result) => [
      `### ${result.name}`,
      `${result.title}.`,
      resultTable(result),
    ]),
  };
  let text = readFileSync(page, 'utf8');
  for (const [name, parts] of Object.entries(sections)) {
    text = replaceSection(text, name, parts.join('\n\n'));
  }
  const { format, resolveConfig } = await import('prettier');
  writeFileSync(page, await format(text, { ...(await resolveConfig(page)), filepath: page }));
  writeFileSync(chart, drawChart(results, setting));
}
