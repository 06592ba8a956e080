import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { drawChart } from './chart.js';
import { headlinesOf } from './headlines.js';
import { headlineTable, resultTable, targetTable } from './tables.js';

const pathOf = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Replaces what stands between each pair of markers. */
async function writeSections(page, sections) {
  let text = readFileSync(page, 'utf8');
  for (const [name, parts] of Object.entries(sections)) {
    const markers = new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench:${name} -->)`, 's');
    if (!markers.test(text)) throw new Error(`${page} has lost its markers for bench:${name}.`);
    text = text.replace(markers, (_, begin, end) => [begin, ...parts, end].join('\n\n'));
  }
  const { format, resolveConfig } = await import('prettier');
  writeFileSync(page, await format(text, { ...(await resolveConfig(page)), filepath: page }));
}

export async function writeDocs({ setting, results, targets }) {
  const peers = Object.entries(setting.peers).map((peer) => peer.join(' '));
  const { headlines, rest } = headlinesOf(targets);
  await writeSections(pathOf('docs/performance.md'), { headlines: [headlineTable(headlines)] });
  await writeSections(pathOf('bench/README.md'), {
    setting: [
      `Measured by \`${setting.command}\` with ${setting.summary}. Peers: ${peers.join(', ')}.`,
    ],
    targets: [targetTable(rest)],
    results: results.flatMap((result) => [
      `### ${result.name}`,
      `${result.title}.`,
      resultTable(result),
    ]),
  });
  writeFileSync(pathOf('docs/performance.svg'), drawChart(results, setting));
}
