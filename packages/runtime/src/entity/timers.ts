import type { StateRow } from '@ipcm/protocol-base';
import { clock, real, settlesWithin, type Timer } from '../platform/clock.ts';
import { coalesced } from '../platform/deferred.ts';
import { log, printable, summaryOf } from '../platform/report.ts';
import type { ActiveKeys } from './active-keys.ts';
import type { Reads } from './reads.ts';
import { idOf, readKey, type TimerValue } from './rows.ts';
import type { Shards } from './shards.ts';
import type { Task } from './task.ts';
import type { Values } from './values.ts';

const PAGE = 256;
// How long a page's slow timers hold up the next page.
const PAGE_PATIENCE_MS = 250;
// The wall clock can be set, and a long wait would not notice.
const LONGEST_WAIT_MS = 60_000;
const RETRY = { attempts: 5, firstMs: 250 };

/** Fires the timers of a host's shards. It knows only when the next is due: the store has the rest. */
export class TimerScheduler {
  readonly #service: string;
  readonly #reads: Reads;
  readonly #shards: Shards;
  readonly #keys: ActiveKeys;
  readonly #values: Values;
  readonly #firing = new Set<string>();
  #timer: Timer | undefined;
  #recheck: Timer | undefined;
  #wakeAt = Infinity;
  /** A timer that was due by the time that its shard came here may be what killed the last host. */
  #suspects = { dueBy: 0, left: 0 };

  constructor(service: string, reads: Reads, shards: Shards, keys: ActiveKeys, values: Values) {
    this.#service = service;
    this.#reads = reads;
    this.#shards = shards;
    this.#keys = keys;
    this.#values = values;
  }

  shardsAcquired(): void {
    this.#suspects = { dueBy: Date.now(), left: PAGE };
    void this.#scan();
  }

  wakeBy(due: number): void {
    if (due >= this.#wakeAt) return;
    this.#cancel();
    this.#wakeAt = due;
    const ms = Math.max(due - Date.now(), 0);
    this.#timer = clock.after(ms, this.#scan);
    // In real time, so that a test can advance by a year in one step.
    if (ms > LONGEST_WAIT_MS) this.#recheck = real.setTimeout(this.#scan, LONGEST_WAIT_MS).unref();
  }

  close(): void {
    this.#cancel();
    this.#wakeAt = -Infinity;
  }

  #cancel(): void {
    clock.cancel(this.#timer);
    real.clearTimeout(this.#recheck);
  }

  readonly #scan = coalesced(async () => {
    if (this.#wakeAt === -Infinity) return;
    this.#wakeAt = Infinity;
    try {
      for (let after: StateRow | undefined, limit = 16; ; limit = PAGE) {
        const shards = this.#shards.held;
        if (shards.length === 0 || this.#wakeAt === -Infinity) return;
        const rows = await this.#reads.list({ kind: 'timer', shards, after, limit });
        const now = Date.now();
        const fired = Promise.all(
          rows.filter(({ due }) => due <= now).map((row) => this.#fire(row)),
        );
        const next = rows.find(({ due }) => due > now);
        if (next) return this.wakeBy(next.due);
        if (rows.length < limit) return;
        await settlesWithin(fired, PAGE_PATIENCE_MS);
        after = rows.at(-1);
      }
    } catch (error) {
      log(`Could not read the timers of ${printable(this.#service)}:`, error);
      this.wakeBy(Date.now() + 1000);
    }
  });

  async #fire(row: StateRow): Promise<void> {
    const id = `${idOf(row)}\0${row.due}`;
    if (this.#firing.has(id) || !this.#shards.holds(row.shard)) return;
    this.#firing.add(id);
    const key = readKey(row.key);
    const { name }: TimerValue = JSON.parse(row.value);
    const isSuspect = row.due <= this.#suspects.dueBy && this.#suspects.left-- > 0;
    const activation = this.#keys.use(key);
    const values = this.#values;
    // It may have fired, been cleared or been set again since the row was read.
    const timerNow = () => {
      const timer = activation.awake?.state.timer(name);
      return timer?.due === row.due ? timer : undefined;
    };
    const following = (value: TimerValue, due: number) => {
      if (!value.every) return undefined;
      const ticks = Math.floor((Date.now() - due) / value.every) + 1;
      return {
        due: Math.ceil(due + ticks * value.every),
        value: { ...value, failures: undefined },
      };
    };
    let isPostponed = false;
    const task: Task = {
      name: 'on_timer',
      isSuspect,
      once: isSuspect ? `timer ${row.due} ${name}` : undefined,
      forgetsOnce: true,
      postpone: () => (isPostponed = true),
      run(instance, transaction) {
        const timer = timerNow();
        if (!timer) return undefined;
        transaction.putTimer(name, following(timer.value, timer.due));
        return instance.on_timer!(name, values.restore(timer.value.payload));
      },
      giveUp: (transaction, error, tries, killedHost) => {
        const timer = timerNow();
        if (!timer) return;
        const { value, due } = timer;
        const failures = (value.failures ?? 0) + tries;
        log(
          `The timer ${printable(name)} of ${printable(this.#service)} ${printable(key)} failed:`,
          error,
        );
        if (failures < RETRY.attempts && !killedHost) {
          const retryAt = Date.now() + RETRY.firstMs * 2 ** (failures - 1);
          return transaction.putTimer(name, { due: retryAt, value: { ...value, failures } });
        }
        transaction.putTimer(name, following(value, due));
        const args =
          'json' in value.payload
            ? { json: [name, value.payload.json] }
            : values.store([name, values.restore(value.payload)], 'payload');
        const [to, from] = [this.#service, this.#service];
        transaction.deadLetter = {
          to,
          from,
          key,
          method: 'on_timer',
          args,
          attempts: failures,
          error: summaryOf(error),
        };
      },
    };
    try {
      await activation.submit(task);
    } catch {
      // It still counts as firing, so only the next host fires it again.
      if (isPostponed) return;
      // The store refused the turn, or the shard has moved. The timer is still stored.
      this.wakeBy(Date.now() + RETRY.firstMs);
    }
    this.#firing.delete(id);
  }
}
