import { createRequire } from 'node:module';
import { stripVTControlCharacters } from 'node:util';
import { context } from '../context.ts';
import { show, textOf } from '../text.ts';
import { operators } from './operators.ts';
import { follow, type Following } from './outcome.ts';

const require = createRequire(import.meta.url);

/** Passes if the value is truthy. The diagnostics are shown if it is not. */
export function ok(value: unknown, name?: string, ...diagnostics: unknown[]): boolean {
  using ctx = context();
  return ctx.ok(value, name, ...diagnostics);
}

/** Always passes. */
export function pass(name?: string): boolean {
  using ctx = context();
  return ctx.ok(true, name);
}

/** Always fails. */
export function fail(name?: string, ...diagnostics: unknown[]): boolean {
  using ctx = context();
  return ctx.ok(false, name, ...diagnostics);
}

/** Passes if the two are deeply equal, as chai sees it, and shows a diff if not. */
export function is(
  got: unknown,
  expected: unknown,
  name?: string,
  ...diagnostics: unknown[]
): boolean {
  using ctx = context();
  // Loaded here, so that a child which never compares does not pay for it.
  const { util } = require('chai') as { util: { eql(a: unknown, b: unknown): boolean } };
  if (util.eql(got, expected)) return ctx.ok(true, name);
  const { AssertionError } = process.getBuiltinModule('node:assert');
  const { message } = new AssertionError({ actual: got, expected, operator: 'deepStrictEqual' });
  return ctx.ok(false, name, stripVTControlCharacters(message).trimEnd(), ...diagnostics);
}

/** Passes if `got operator expected` holds, for an operator in `operators`. */
export function cmpOk(
  got: unknown,
  operator: string,
  expected: unknown,
  name?: string,
  ...diagnostics: unknown[]
): boolean {
  using ctx = context();
  const problem = compare(got, operator, expected);
  return ctx.ok(!problem, name, problem, ...diagnostics);
}

function compare(got: unknown, operator: string, expected: unknown): string | undefined {
  const holds = operators.get(operator);
  if (!holds)
    return `Unknown operator ${show(operator)}. Use one of ${[...operators.keys()].join(' ')}`;
  const comparison = (): string => `${show(got)} ${operator} ${show(expected)}`;
  try {
    return holds(got as never, expected as never) ? undefined : `Not true: ${comparison()}`;
  } catch (error) {
    return `${comparison()} threw ${textOf(error)}`;
  }
}

/** Passes unless `body` throws or rejects. It makes an assertion of chai or `node:assert` count. */
export function check<T>(body: () => T, name?: string): Following<T, boolean> {
  const ctx = context();
  ctx.release();
  return follow(body, (outcome) => {
    if (!outcome.threw) return ctx.ok(true, name);
    const { error } = outcome;
    const isAssertion = error instanceof Error && error.name === 'AssertionError';
    return ctx.ok(false, name, isAssertion ? error.message : error);
  });
}
