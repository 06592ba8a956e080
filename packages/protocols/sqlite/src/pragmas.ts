import type { Signals } from '@ipcm/protocol-base/network';
import type Sqlite from 'better-sqlite3';

interface Raised {
  readonly before: number;
  links: number;
}

const raised = new WeakMap<Sqlite.Database, Map<string, Raised>>();

/** Raises a setting of the user's own connection, and puts it back after the last link that needs it. */
export function raisePragma(
  connection: Sqlite.Database,
  name: 'synchronous' | 'foreign_keys',
  level: number,
  signals: Signals,
): void {
  const all = raised.get(connection) ?? new Map<string, Raised>();
  raised.set(connection, all);
  const before = Number(connection.pragma(name, { simple: true }));
  if (before < level) connection.pragma(`${name} = ${level}`);
  else if (!all.has(name)) return;
  const state = all.get(name) ?? { before, links: 0 };
  all.set(name, state);
  state.links++;
  signals.onEnd(() => {
    // Neither setting can change inside a transaction. The next link to leave will then do it.
    if (--state.links > 0 || !connection.open || connection.inTransaction) return;
    connection.pragma(`${name} = ${state.before}`);
    all.delete(name);
  });
}
