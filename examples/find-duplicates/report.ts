import { relative } from 'node:path';
import { type Group, wasteOf } from './ledger.ts';
import { printable, textOf } from './names.ts';

const SHOWN_GROUPS = 5;
const SHOWN_PATHS = 3;

export function jsonReport(groups: Group[]): string {
  return printable(JSON.stringify(groups.map(({ paths }) => paths.map(textOf))));
}

export function shortReport(groups: Group[], folder: string): string {
  if (groups.length === 0) return printable(`No duplicates in ${folder}.`);
  const waste = groups.reduce((sum, group) => sum + wasteOf(group), 0);
  const count = groups.length === 1 ? '1 group' : `${groups.length} groups`;
  const lines = [`${count} of identical files in ${folder}. The copies take ${sizeOf(waste)}.`];
  for (const { size, paths } of groups.slice(0, SHOWN_GROUPS)) {
    lines.push('', `${paths.length} × ${sizeOf(size)}`);
    for (const path of paths.slice(0, SHOWN_PATHS))
      lines.push(`  ${relative(folder, textOf(path))}`);
    if (paths.length > SHOWN_PATHS) lines.push(`  and ${paths.length - SHOWN_PATHS} more`);
  }
  if (groups.length > SHOWN_GROUPS) lines.push('', 'These waste the most. --json lists them all.');
  return lines.map(printable).join('\n');
}

function sizeOf(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), 4);
  const unit = ['B', 'KiB', 'MiB', 'GiB', 'TiB'][power];
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${unit}`;
}
