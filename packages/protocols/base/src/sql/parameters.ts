import type { Values } from './dialect.ts';

/** A statement in a driver's own spelling. */
export interface Positional {
  readonly text: string;
  bind(values: Values): Values[string][];
}

/** Rewrites `:name` parameters, for a driver that knows them only by their place. */
export function positional(sql: string, mark: (place: number) => string): Positional {
  const names: string[] = [];
  const text = sql.replace(/(?<!:):([a-z]+)/g, (_, name: string) => mark(names.push(name)));
  return { text, bind: (values) => names.map((name) => values[name] ?? null) };
}
