import { checkValue, rule } from '../../platform/options.ts';

const MAX_NAME_BYTES = 1024;
const MAX_SPELLED_KEY = 80;

export const nameRule = rule(
  `a non-empty string of up to ${MAX_NAME_BYTES} bytes`,
  (value) =>
    typeof value === 'string' && value !== '' && Buffer.byteLength(value) <= MAX_NAME_BYTES,
);

export function checkName(name: unknown): asserts name is string {
  checkValue("A peer's name", name, nameRule);
}

/**
 * A name in the letters that every file system, database and broker takes as they are. Different
 * names give different keys, and no key holds `-`. Stores hold these keys, so the spelling is fixed.
 */
export function keyOf(name: string): string {
  const spelled = name.replace(
    /[^a-z0-9]/g,
    (unit) => `_${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  if (spelled.length <= MAX_SPELLED_KEY) return spelled;
  const hash = process.getBuiltinModule('node:crypto').createHash('sha256');
  return `_h${hash.update(name, 'utf16le').digest('hex').slice(0, 40)}`;
}

/** What the addresses of all holders of a name start with. Each replica has a slot of its own. */
export const prefixOf = (name: string): string => `${keyOf(name)}-`;

export const addressOf = (name: string, slot: number): string => prefixOf(name) + slot;

/** An address that belongs to no name. */
export const privateAddressOf = (instance: string): string => `_x${instance}`;

/** The name under which a thread's handles send. */
export const callerNameOf = (instance: string): string => `caller${instance}`;

export const isCallerName = (name: string): boolean => /^caller[a-z0-9]{16,}$/.test(name);
