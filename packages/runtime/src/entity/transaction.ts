import type { RowId, StateRow } from '@ipcm/protocol-base';
import { nameRule } from '../bus/names/addresses.ts';
import { badOption, checkOptions, checkValue, is, rule } from '../platform/options.ts';
import type { TimerSchedule } from './entity.ts';
import { type CastValue, type DeadValue, type Stored, type TimerValue } from './rows.ts';
import type { SourceRow } from './task.ts';

const LAST_DATE = 8.64e15;

const finite = (least: number) =>
  rule(
    `a finite number of milliseconds${least > 0 ? ` from ${least}` : ''}`,
    (value) => typeof value === 'number' && value >= least && Math.abs(value) < LAST_DATE / 2,
  );

const scheduleRules = {
  after: finite(-Infinity),
  every: finite(1),
  at: rule(
    'a valid Date, or a time in epoch milliseconds',
    (value) =>
      (typeof value === 'number' || value instanceof Date) && Math.abs(Number(value)) <= LAST_DATE,
  ),
};

export interface StoredTimer {
  readonly due: number;
  readonly value: TimerValue;
}

/** All that one turn has asked for beside its change of state. It is committed whole, or dropped. */
export class Transaction {
  /** By name. `undefined` clears one. */
  timers: Map<string, StoredTimer | undefined> | undefined;
  casts: CastValue[] | undefined;
  events: [name: string, value: unknown][] | undefined;
  deadLetter: DeadValue | undefined;
  record: StateRow | undefined;
  /** Another row that goes with it. */
  spent: RowId | undefined;
  source: SourceRow | undefined;
  removes = false;

  get isEmpty(): boolean {
    const { timers, casts, events, deadLetter, record, spent, source, removes } = this;
    return !(timers ?? casts ?? events ?? deadLetter ?? record ?? spent ?? source ?? removes);
  }

  /** A time that has passed means as soon as possible. */
  setTimer(name: string, when: TimerSchedule, payload: Stored): void {
    checkValue("A timer's name", name, nameRule);
    checkValue(`The schedule of a timer`, when, is.object);
    const given: { after?: number; at?: Date | number; every?: number } = checkOptions(
      'ctx.timers.set',
      when,
      scheduleRules,
    );
    if (Object.keys(given).length !== 1)
      throw badOption('A timer takes one of { after }, { at } and { every }.');
    const { after, at, every } = given;
    const due = at === undefined ? Date.now() + (after ?? every!) : Number(at);
    const value = { name, payload, every };
    this.putTimer(name, { due: Math.max(Math.ceil(due), 0), value });
  }

  putTimer(name: string, timer: StoredTimer | undefined): void {
    (this.timers ??= new Map()).set(name, timer);
  }
}
