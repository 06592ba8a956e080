import { IpcmError } from '@ipcm/protocol-base';
import type { Meta } from '../bus/wire/entries.ts';
import { checkValue, isObject, rule } from '../platform/options.ts';
import { printable } from '../platform/report.ts';

const MAX_META_BYTES = 8192;

export const NO_META: Meta = Object.freeze({});

export const metaRule = rule(
  'a plain object of strings',
  (value) => isObject(value) && Object.prototype.toString.call(value) === '[object Object]',
);
const entryRule = rule('a string', (value) => typeof value === 'string');

/** For each service in this thread that has met any: the meta of the request that the code serves. */
const sources = new Set<() => Meta | undefined>();

/** Gives the function that undoes this. */
export function inheritMetaFrom(source: () => Meta | undefined): () => void {
  sources.add(source);
  return () => void sources.delete(source);
}

/** A copy of `base` with `more` over it. Throws if `more` is not all strings, or the whole too large. */
export function extendMeta(base: Meta | undefined, more: Record<string, unknown>): Meta {
  const entries = Object.entries(more).filter(([, value]) => value !== undefined);
  for (const [key, value] of entries) checkValue(`The meta '${printable(key)}'`, value, entryRule);
  const meta = { ...base, ...Object.fromEntries(entries) } as Meta;
  const bytes = Buffer.byteLength(JSON.stringify(meta));
  if (bytes <= MAX_META_BYTES) return meta;
  throw new IpcmError(
    'ERR_IPCM_TOO_LARGE',
    `The meta takes ${bytes} bytes as JSON, and may take ${MAX_META_BYTES}. Pass the rest as arguments.`,
  );
}

/** What work that is sent now carries: a handle's own meta, over that of the request being handled. */
export function metaToSend(own: Meta | undefined): Meta | undefined {
  if (sources.size === 0) return own;
  for (const source of sources) {
    const inherited = source();
    if (inherited) return own ? extendMeta(inherited, own) : inherited;
  }
  return own;
}
