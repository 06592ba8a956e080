import * as buses from './buses.ts';
import * as clients from './clients.ts';
import * as durability from './durability.ts';
import * as flow from './flow.ts';
import * as framing from './framing.ts';
import * as hooks from './hooks.ts';
import * as linkAddresses from './link-addresses.ts';
import * as linkDeaths from './link-deaths.ts';
import * as linkFrames from './link-frames.ts';
import * as linkMail from './link-mail.ts';
import * as linkStore from './link-store.ts';
import * as network from './network.ts';
import * as placement from './placement.ts';
import * as requests from './requests.ts';
import * as supervision from './supervision.ts';

/** The built-in cases, by the name of their file. */
export const caseFiles: Record<string, Record<string, unknown>> = {
  buses,
  clients,
  durability,
  flow,
  framing,
  hooks,
  'link-addresses': linkAddresses,
  'link-deaths': linkDeaths,
  'link-frames': linkFrames,
  'link-mail': linkMail,
  'link-store': linkStore,
  network,
  placement,
  requests,
  supervision,
};

/** The module that has this very function as a case, if it is a built-in one. */
export function moduleOfCase(name: string, method: unknown): string | undefined {
  const file = Object.keys(caseFiles).find((key) => caseFiles[key]![name] === method);
  return file && new URL(`${file}.js`, import.meta.url).href;
}
