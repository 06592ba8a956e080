const SWEEP_ABOVE = 64;

/** Makes each value on first use, and drops the idle ones whenever it has doubled in size. */
export class SweptMap<Value> {
  readonly #values = new Map<string, Value>();
  readonly #make: (key: string) => Value;
  readonly #retire: (value: Value) => boolean;
  #sweepAt = SWEEP_ABOVE;

  /** `retire` closes a value if it is idle, and says whether it was. */
  constructor(make: (key: string) => Value, retire: (value: Value) => boolean) {
    this.#make = make;
    this.#retire = retire;
  }

  get(key: string): Value {
    return this.#values.get(key) ?? this.#add(key);
  }

  values(): Iterable<Value> {
    return this.#values.values();
  }

  #add(key: string): Value {
    const values = this.#values;
    if (values.size > this.#sweepAt) {
      for (const [old, value] of values) if (this.#retire(value)) values.delete(old);
      this.#sweepAt = SWEEP_ABOVE + 2 * values.size;
    }
    const value = this.#make(key);
    values.set(key, value);
    return value;
  }
}
