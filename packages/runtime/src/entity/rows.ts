import type { RowId, RowKind, StateRow } from '@ipcm/protocol-base';
import { shardOf } from '../bus/sessions/choice.ts';
import type { Meta } from '../bus/wire/entries.ts';
import type { Headers } from '../platform/diagnostics.ts';

// What the rows of a state store hold. Stores keep this, so a change here needs a new layout version.

const MAX_NAME_BYTES = 200;

/** A value within a row's JSON: plain data as it is, and all else as the codec writes it. */
export type Stored = { json: unknown } | { rich: unknown; blobs: string[] };

export interface StateValue {
  readonly version: number;
  readonly state: Stored;
}

export interface TimerValue {
  readonly name: string;
  readonly payload: Stored;
  readonly every?: number;
  /** How often it has thrown. */
  readonly failures?: number;
}

export interface CastValue {
  readonly to: string;
  readonly key?: string;
  readonly method: string;
  readonly args: Stored;
  readonly idempotencyKey?: string;
  readonly meta?: Meta;
  readonly headers?: Headers;
}

/** That a message is done, with its method and result; or how often it was begun after a crash. */
export interface RecordValue {
  readonly method?: string;
  readonly result?: Stored;
  readonly tries?: number;
}

export interface DeadValue extends CastValue {
  readonly from: string;
  readonly attempts: number;
  readonly error: string;
}

/* eslint-disable no-control-regex -- no store takes NUL or half of a surrogate pair, so they are escaped */
export function spellKey(key: string): string {
  if (!/[\0\x01\ud800-\udfff]/.test(key)) return key;
  return key.replace(/[\0\x01]|\p{Cs}/gu, (unit) => {
    const code = unit.charCodeAt(0);
    return `\x01${code.toString(16)}`;
  });
}

export function readKey(spelled: string): string {
  return spelled.replace(/\x01([01]|d...)/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}
/* eslint-enable no-control-regex */

export function spellName(name: string): string {
  const spelled = spellKey(name);
  if (Buffer.byteLength(spelled) <= MAX_NAME_BYTES) return spelled;
  const hash = process.getBuiltinModule('node:crypto').createHash('sha256');
  return `\x01h${hash.update(spelled).digest('hex')}`;
}

export const idOf = ({ kind, key, name }: RowId): string => `${kind}\0${key}\0${name}`;

export function rowOf(
  kind: RowKind,
  key: string,
  name: string,
  due: number,
  value: object,
): StateRow {
  return {
    kind,
    key: spellKey(key),
    name: spellName(name),
    shard: shardOf(key),
    due,
    value: JSON.stringify(value),
  };
}
