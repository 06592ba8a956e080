import type { BusFlags } from './buses.ts';
import { jsonOf, print } from './output.ts';
import { columns, serviceTrees } from './service-tree.ts';
import { survey } from './survey.ts';

export async function ps(flags: BusFlags): Promise<void> {
  const buses = await survey(flags);
  await print(flags.json ? jsonOf(buses) : serviceTrees(buses, Object.values(columns)).join('\n'));
}
