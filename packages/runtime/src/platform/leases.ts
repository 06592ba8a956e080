/** A share in something that closes with its last user. */
export interface Lease<T> {
  readonly value: T;
  release(): Promise<void>;
}

/** Opens one value for each key on first use, and closes it after the last. */
export class Leases<Key, T> {
  readonly #shared = new Map<Key, { opening: Promise<T>; users: number }>();
  readonly #close: (value: T) => Promise<void>;

  constructor(close: (value: T) => Promise<void>) {
    this.#close = close;
  }

  keys(): Key[] {
    return [...this.#shared.keys()];
  }

  /** Later users get a new value, and the present ones keep theirs. */
  retire(key: Key): void {
    this.#shared.delete(key);
  }

  async acquire(key: Key, open: () => Promise<T>): Promise<Lease<T>> {
    const shared = this.#shared.get(key) ?? { opening: open(), users: 0 };
    this.#shared.set(key, shared);
    shared.users++;
    const forget = (): unknown => this.#shared.get(key) === shared && this.#shared.delete(key);
    const value = await shared.opening.catch((error) => {
      forget();
      throw error;
    });
    let releasing: Promise<void> | undefined;
    const release = async (): Promise<void> => {
      if (--shared.users > 0) return;
      forget();
      await this.#close(value);
    };
    return { value, release: () => (releasing ??= release()) };
  }
}
