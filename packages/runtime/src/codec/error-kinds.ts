import { IpcmError } from '@ipcm/protocol-base';
import { define, type Kind } from './kind.ts';
import { PublicError } from './public-error.ts';

type Properties = Record<string, unknown>;

// What an error says without listing it among its keys. The short ones come first, so that they
// still fit when a thrown error has to be cut down.
const UNLISTED = ['name', 'code', 'message', 'stack', 'cause', 'errors'];

/** Keys and values, in turn, of the unlisted properties that `prototype` would not supply. */
function unlisted(error: object, keys: string[], prototype: object): unknown[] {
  return keys.flatMap((key) => {
    const value = (error as Properties)[key];
    const own = Object.getOwnPropertyDescriptor(error, key);
    return (own ? !own.enumerable : value !== (prototype as Properties)[key]) ? [key, value] : [];
  });
}

function fill(error: object, items: unknown[]): void {
  for (let i = 0; i < items.length; i += 2) define(error, items[i] as string, items[i + 1], false);
}

function step(items: readonly unknown[], index: number): string {
  return `.${items[index - (index % 2)] as string}`;
}

function withoutStack(error: Error): Error {
  delete error.stack;
  return error;
}

/** Carries errors that arrive with this prototype. No constructor but that of `Error` runs. */
export function errorKind(tag: string, prototype: object): Kind {
  return {
    tag,
    split: (error) => ({ items: unlisted(error, UNLISTED, prototype) }),
    create: () => Object.setPrototypeOf(withoutStack(new Error()), prototype) as object,
    fill,
    step,
  };
}

// Its name, message and code are getters of a state that only its constructor can set.
const domExceptionKind: Kind<Error> = {
  tag: 'DOMException',
  split: (error) => ({
    head: [error.message, error.name],
    items: unlisted(error, ['stack', 'cause'], Error.prototype),
  }),
  create: (head) => withoutStack(new DOMException(...(head as [string, string]))),
  fill,
  step,
};

const errorClasses = {
  ...{ Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError },
  ...{ AggregateError, IpcmError, PublicError },
};

/** By the class whose direct instances they carry. */
export const errorKinds: [{ prototype: object }, Kind][] = [
  [DOMException, domExceptionKind],
  ...Object.entries(errorClasses).map(([tag, Class]): [{ prototype: object }, Kind] => [
    Class,
    errorKind(tag, Class.prototype),
  ]),
];
