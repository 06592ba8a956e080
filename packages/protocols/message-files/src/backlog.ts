/** Decides which files of a box come next. It lists the folder only when it has run out of names. */
export class Backlog {
  readonly #list: () => string[];
  /** Given out, and still on disk. */
  readonly #given = new Set<string>();
  /** Safe to give, newest first. */
  #ready: string[] = [];
  /** In the last listing, but not yet known to be next. */
  #sighted = new Set<string>();

  /** `list` gives the names in the folder, oldest first. */
  constructor(list: () => string[]) {
    this.#list = list;
  }

  /** The oldest name that has not been given, which stays the oldest until `advance`. */
  peek(): string | undefined {
    if (this.#ready.length === 0) this.#refill();
    return this.#ready.at(-1);
  }

  /** Whether `peek` can answer without listing the folder. */
  get isStocked(): boolean {
    return this.#ready.length > 0;
  }

  advance(): void {
    this.#given.add(this.#ready.pop()!);
  }

  /** For a file that has left the folder. */
  forget(name: string): void {
    this.#given.delete(name);
  }

  // A listing that races with renames can show a file and miss an earlier one. The next listing has
  // both, so a name is safe once it, and every name before it, has been listed twice.
  #refill(): void {
    do {
      const names = this.#list().filter((name) => !this.#given.has(name));
      const firstNew = names.findIndex((name) => !this.#sighted.has(name));
      this.#sighted = new Set(firstNew < 0 ? [] : names.splice(firstNew));
      this.#ready = names.reverse();
    } while (this.#ready.length === 0 && this.#sighted.size > 0);
  }
}
