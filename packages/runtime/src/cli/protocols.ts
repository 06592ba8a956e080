import type { Capabilities } from '@ipcm/protocol-base';
import { loadProtocol, SHORT_NAMES, viable } from '../bus/protocols.ts';
import { jsonOf, print, textOf } from './output.ts';
import { type Column, table } from './table.ts';

interface Viability {
  readonly name: string;
  readonly ok: boolean;
  readonly reason: string | undefined;
  readonly capabilities: Capabilities | undefined;
}

const yesOrNo = (fact: boolean | undefined): string | undefined =>
  fact === undefined ? undefined : fact ? 'yes' : 'no';

const columns: Column<Viability>[] = [
  { title: 'PROTOCOL', text: ({ name }) => name },
  { title: 'VIABLE', text: ({ ok }) => yesOrNo(ok), style: ({ ok }) => (ok ? 'green' : 'red') },
  { title: 'SCOPE', spare: 1, text: ({ capabilities }) => capabilities?.scope },
  { title: 'SUSPEND', spare: 3, text: ({ capabilities }) => yesOrNo(capabilities?.suspend) },
  { title: 'DURABLE', spare: 2, text: ({ capabilities }) => yesOrNo(capabilities?.durable) },
];

async function viabilityOf(name: string): Promise<Viability> {
  const protocol = await loadProtocol(name).catch(() => undefined);
  return { name, ...(await viable(name)), capabilities: protocol?.capabilities };
}

export async function protocols(names: string[], { json }: { json?: boolean }): Promise<void> {
  const rows = await Promise.all((names.length > 0 ? names : SHORT_NAMES).map(viabilityOf));
  const failed = rows.filter(({ ok }) => !ok);
  if (names.length > 0 && failed.length > 0) process.exitCode = 1;
  if (json) return print(jsonOf(rows));
  // Below the table, where a narrow terminal cannot cut off what to do.
  const reasons = failed.map(({ name, reason }) => textOf(`\n${name}: ${reason}`));
  await print(
    [table(columns, rows).join('\n'), ...(failed.length > 0 ? [reasons.join('')] : [])].join('\n'),
  );
}
