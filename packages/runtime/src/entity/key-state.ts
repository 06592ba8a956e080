import type { StateRow } from '@ipcm/protocol-base';
import { Refused } from '../bus/refusal.ts';
import { printable, summaryOf } from '../platform/report.ts';
import type { CommitGroup } from './committer.ts';
import type { EntityClass, EntityInstance } from './entity.ts';
import { rowOf, spellKey, spellName, type StateValue, type TimerValue } from './rows.ts';
import type { StoredTimer, Transaction } from './transaction.ts';
import type { Values } from './values.ts';

/** The state and the timers of one key that is awake, as they are after its last turn. */
export class KeyState {
  readonly #key: string;
  readonly #shard: number;
  readonly #values: Values;
  /** Until `adopt`, the stored row's value. */
  #row: string | undefined;
  #text = '';
  #initial = '';
  #version = 1;
  #timers: Map<string, StoredTimer> | undefined;

  constructor(key: string, shard: number, rows: StateRow[], values: Values) {
    this.#values = values;
    this.#key = key;
    this.#shard = shard;
    for (const { kind, due, value: json } of rows) {
      if (kind === 'state') this.#row = json;
      else {
        const value: TimerValue = JSON.parse(json);
        (this.#timers ??= new Map()).set(value.name, { due, value });
      }
    }
  }

  timer(name: string): StoredTimer | undefined {
    return this.#timers?.get(name);
  }

  /** Gives a new instance the stored state. Throws if that cannot be read, and so never replaces it. */
  adopt(instance: EntityInstance, Class: EntityClass): void {
    this.#version = Class.version ?? 1;
    this.#text = this.#initial = this.#values.textOf(instance.state, 'state');
    if (this.#row === undefined) return;
    try {
      const { version, state }: StateValue = JSON.parse(this.#row);
      if (version > this.#version)
        throw new Error(`it has version ${version}, and ${Class.name}.version is ${this.#version}`);
      if (version < this.#version && !Class.migrate)
        throw new Error(`it has version ${version}, and ${Class.name} has no static migrate`);
      const stored = this.#values.restore(state);
      instance.state = version < this.#version ? Class.migrate!(stored, version) : stored;
      if (instance.state === undefined && stored !== undefined)
        throw new Error(`${Class.name}.migrate must return the new state`);
      this.#text = this.#values.textOf(instance.state, 'state');
    } catch (error) {
      const why = `the stored state of ${printable(this.#key)} cannot be read, and is left as it is: ${summaryOf(error)}`;
      throw new Refused({ code: 'ERR_IPCM_BAD_STORE', why });
    }
  }

  /** The state's new text, if the turn has changed it. Throws if it cannot be stored. */
  changeOf(instance: EntityInstance): string | undefined {
    const text = this.#values.textOf(instance.state, 'state');
    return text === this.#text ? undefined : text;
  }

  rollBack(instance: EntityInstance): void {
    instance.state = this.#values.restore(this.#text);
  }

  /** Undoes what has been done to the state outside any turn. */
  dropChange(instance: EntityInstance): void {
    try {
      if (this.changeOf(instance) === undefined) return;
    } catch {
      // What cannot be stored is a change too.
    }
    this.rollBack(instance);
  }

  /** Adds a turn's changes to a commit. Gives the earliest time for which it has set a timer. */
  stage(
    group: CommitGroup,
    { timers, removes }: Transaction,
    text: string | undefined,
    instance: EntityInstance | undefined,
  ): number {
    const key = spellKey(this.#key);
    if (removes) {
      group.delete({ kind: 'state', key, name: '' });
      [this.#row, this.#text] = [undefined, this.#initial];
      this.rollBack(instance!);
      timers = new Map([...(this.#timers?.keys() ?? [])].map((name) => [name, undefined]));
    } else if (text !== undefined) {
      const value = `{"version":${this.#version},"state":${(this.#text = text)}}`;
      group.write({ kind: 'state', key, name: '', shard: this.#shard, due: 0, value });
      this.#row = undefined;
    }
    let earliest = Infinity;
    for (const [name, timer] of timers ?? []) {
      if (timer) {
        (this.#timers ??= new Map()).set(name, timer);
        group.write(rowOf('timer', this.#key, name, timer.due, timer.value));
        earliest = Math.min(earliest, timer.due);
      } else if (this.#timers?.delete(name))
        group.delete({ kind: 'timer', key, name: spellName(name) });
    }
    return earliest;
  }
}
