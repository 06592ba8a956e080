import { shardOf } from '../bus/sessions/choice.ts';
import { clock, limitOf, type Timer } from '../platform/clock.ts';
import { LinkedList } from '../platform/linked-list.ts';
import { queueMicrotask } from '../platform/microtask.ts';
import type { Turn } from '../service/mailbox.ts';
import type { EntitySettings } from '../service/settings.ts';
import { Activation } from './activation.ts';
import type { KeyServices } from './awake-key.ts';

const HOTTEST = 5;
// A key's heat is its count of messages, halved this often.
const HALF_LIFE_MS = 5000;

/** The keys that a host has in memory. Those that are idle, or least recently used, go to sleep. */
export class ActiveKeys {
  readonly #keys: KeyServices;
  readonly #idleAfter: number;
  readonly #maxActive: number;
  readonly #all = new Map<string, Activation>();
  /** Those that are awake and have nothing to do, the longest idle first. */
  readonly #idle = new LinkedList<Activation>();
  #fallingAsleep = 0;
  #timer: Timer | undefined;

  constructor(keys: KeyServices, { idleAfter, maxActive }: EntitySettings) {
    this.#keys = keys;
    this.#idleAfter = limitOf(idleAfter);
    this.#maxActive = maxActive;
  }

  get size(): number {
    return this.#all.size;
  }

  get hottest(): { key: string; heat: number }[] {
    const now = clock.now();
    let hottest: { key: string; heat: number }[] = [];
    for (const activation of this.#all.values()) {
      const heat = Math.round(heatOf(activation, now));
      if (heat > (hottest[HOTTEST - 1]?.heat ?? 0))
        hottest = [...hottest, { key: activation.key, heat }]
          .sort((a, b) => b.heat - a.heat)
          .slice(0, HOTTEST);
    }
    return hottest;
  }

  /** The timers, hooks and local casts that are running, of which the mailbox knows nothing. */
  get turnsWithoutRequest(): Turn[] {
    const turns: Turn[] = [];
    for (const { awake } of this.#all.values())
      if (awake?.turn?.owner?.key !== undefined) turns.push(awake.turn.owner);
    return turns;
  }

  find(key: string): Activation | undefined {
    return this.#all.get(key);
  }

  /** For a task that is about to be submitted. */
  use(key: string): Activation {
    let activation = this.#all.get(key);
    if (!activation)
      this.#all.set(key, (activation = new Activation(key, shardOf(key), this.#keys, this.rested)));
    if (activation.node) this.#idle.remove(activation.node);
    const now = clock.now();
    activation.heat = heatOf(activation, now) + 1;
    activation.usedAt = now;
    return activation;
  }

  readonly rested = (activation: Activation): void => {
    if (activation.node) this.#idle.remove(activation.node);
    if (!activation.isAwake)
      return void (
        this.#all.get(activation.key) === activation && this.#all.delete(activation.key)
      );
    if (activation.streams > 0) return;
    activation.node = this.#idle.add(activation);
    if (this.#all.size - this.#fallingAsleep > this.#maxActive) queueMicrotask(this.#sweep);
    else if (!this.#timer && this.#idleAfter < Infinity)
      this.#timer = clock.after(this.#idleAfter, this.#sweep);
  };

  inShards(): Map<number, Activation[]> {
    const shards = new Map<number, Activation[]>();
    for (const activation of this.#all.values())
      if (!shards.get(activation.shard)?.push(activation))
        shards.set(activation.shard, [activation]);
    return shards;
  }

  async sleep(activation: Activation, reason: string): Promise<void> {
    if (activation.node) this.#idle.remove(activation.node);
    this.#fallingAsleep++;
    await activation.sleep(reason);
    this.#fallingAsleep--;
  }

  /** Drops them all from memory, without `on_cleanup`. */
  reset(): void {
    for (const activation of [...this.#all.values()]) activation.reset();
    clock.cancel(this.#timer);
    this.#timer = undefined;
  }

  readonly #sweep = (): void => {
    clock.cancel(this.#timer);
    this.#timer = undefined;
    const now = clock.now();
    for (let oldest; (oldest = this.#idle.first?.value);) {
      const left = oldest.usedAt + this.#idleAfter - now;
      if (left <= 0 || this.#all.size - this.#fallingAsleep > this.#maxActive)
        void this.sleep(oldest, 'idle');
      else
        return void (left < Infinity && (this.#timer = clock.after(Math.ceil(left), this.#sweep)));
    }
  };
}

const heatOf = ({ heat, usedAt }: Activation, now: number): number =>
  heat && heat * 2 ** ((usedAt - now) / HALF_LIFE_MS);
