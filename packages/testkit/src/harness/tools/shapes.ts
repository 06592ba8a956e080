import { inspect } from 'node:util';
import { type Context, context } from '../context.ts';
import { show, textOf } from '../text.ts';

type Class = abstract new (...args: never[]) => unknown;

/** A named list of members, or a predicate. */
export type Role = { name: string; members: readonly PropertyKey[] } | ((thing: never) => unknown);

/** Passes if the thing has all these methods. A class has those of its instances too. */
export function canOk(thing: unknown, ...methods: PropertyKey[]): boolean {
  using ctx = context();
  return each(ctx, `${label(thing)} can`, methods, String, (method) =>
    sidesOf(thing).some((side) => typeof side[method] === 'function'),
  );
}

/** Passes if the thing is an instance, or a subclass, of all these classes. */
export function isaOk(thing: unknown, ...classes: Class[]): boolean {
  using ctx = context();
  return each(
    ctx,
    `${label(thing)} is a`,
    classes,
    label,
    (Class) => thing === Class || sidesOf(thing).some((side) => side instanceof Class),
  );
}

/** Passes if the thing fills all these roles. */
export function doesOk(thing: unknown, ...roles: Role[]): boolean {
  using ctx = context();
  const nameOf = (role: Role): string => role.name || 'an unnamed role';
  return each(ctx, `${label(thing)} does`, roles, nameOf, (role) => {
    if (typeof role === 'function') return role(thing as never);
    const lacking = role.members.filter((key) => !sidesOf(thing).some((side) => key in side));
    if (lacking.length > 0) throw `it lacks ${lacking.map(String).join(', ')}`;
    return true;
  });
}

/** Passes if the module's namespace has all these names. */
export function importedOk(namespace: object, ...names: string[]): boolean {
  using ctx = context();
  return each(ctx, 'imported', names, String, (name) => Object.hasOwn(namespace, name));
}

/** Passes if the module's namespace has none of these names. */
export function notImportedOk(namespace: object, ...names: string[]): boolean {
  using ctx = context();
  return each(ctx, 'did not import', names, String, (name) => !Object.hasOwn(namespace, name));
}

/** Passes for an object or function, of this kind if one is given: `'Array'`, `'Map'`, `'Object'`. */
export function refOk(thing: unknown, kind?: string, name?: string): boolean {
  using ctx = context();
  const title = name ?? `${label(thing)} is a reference${kind ? ` of kind ${kind}` : ''}`;
  if (!isReference(thing)) return ctx.ok(false, title, notReference(thing));
  const found =
    typeof thing === 'function' ? 'Function' : Object.prototype.toString.call(thing).slice(8, -1);
  return ctx.ok(
    !kind || kind.toLowerCase() === found.toLowerCase(),
    title,
    `Its kind is ${found}.`,
  );
}

/** Passes if both are the very same object or function. */
export function refIs(got: unknown, expected: unknown, name?: string): boolean {
  using ctx = context();
  return references(ctx, [got, expected], name, got === expected, 'They are two references.');
}

/** Passes if they are two different objects or functions. */
export function refIsNot(got: unknown, other: unknown, name?: string): boolean {
  using ctx = context();
  return references(ctx, [got, other], name, got !== other, 'They are the same reference.');
}

function references(
  ctx: Context,
  pair: unknown[],
  name: string | undefined,
  holds: boolean,
  why: string,
): boolean {
  const primitives = pair.filter((thing) => !isReference(thing));
  if (primitives.length > 0) return ctx.ok(false, name, ...primitives.map(notReference));
  return ctx.ok(holds, name, why);
}

/** One result for a list of demands, which names each that is not met. */
function each<T>(
  ctx: Context,
  claim: string,
  demands: T[],
  nameOf: (demand: T) => string,
  isMet: (demand: T) => unknown,
): boolean {
  if (demands.length === 0) return ctx.ok(false, claim, 'Name at least one thing to look for.');
  const problems = demands.flatMap((demand) => {
    const problem = `Not true: ${claim} ${nameOf(demand)}`;
    try {
      return isMet(demand) ? [] : [problem];
    } catch (reason) {
      return [`${problem}: ${textOf(reason)}`];
    }
  });
  return ctx.ok(problems.length === 0, `${claim} ${demands.map(nameOf).join(', ')}`, ...problems);
}

function sidesOf(thing: unknown): Record<PropertyKey, unknown>[] {
  if (thing === null || thing === undefined) return [];
  return typeof thing === 'function' && thing.prototype
    ? [thing, thing.prototype]
    : [Object(thing)];
}

function isReference(thing: unknown): boolean {
  return Object(thing) === thing;
}

function notReference(thing: unknown): string {
  return `${show(thing)} is not a reference.`;
}

function label(thing: unknown): string {
  return (typeof thing === 'function' && thing.name) || inspect(thing, { depth: -1 });
}
