import { EventEmitter } from 'eventemitter3';

type Signatures<Events> = Record<keyof Events, unknown[]>;

/** Typed events. Some cost something to produce, so the owner learns when listeners come and go. */
export class Emitter<Events extends Signatures<Events>> {
  readonly #events = new EventEmitter();
  readonly #onListeners: () => void;

  constructor(onListeners: () => void = () => {}) {
    this.#onListeners = onListeners;
  }

  emit<Name extends keyof Events & string>(name: Name, ...args: Events[Name]): void {
    // A `once` listener is gone afterwards.
    const before = this.count(name);
    try {
      this.#events.emit(name, ...args);
    } finally {
      if (this.count(name) !== before) this.#onListeners();
    }
  }

  count(name: keyof Events & string): number {
    return this.#events.listenerCount(name);
  }

  change(edit: (events: EventEmitter) => void): void {
    edit(this.#events);
    this.#onListeners();
  }
}

/** The listening side of an `Emitter`. It works with `once` and `on` of `node:events`. */
export class Listenable<Events extends Signatures<Events>> {
  readonly #emitter: Emitter<Events>;

  constructor(emitter: Emitter<Events>) {
    this.#emitter = emitter;
  }

  on<Name extends keyof Events & string>(
    name: Name,
    listener: (...args: Events[Name]) => void,
  ): this {
    return this.#change((events) => events.on(name, listener as () => void));
  }

  once<Name extends keyof Events & string>(
    name: Name,
    listener: (...args: Events[Name]) => void,
  ): this {
    return this.#change((events) => events.once(name, listener as () => void));
  }

  off<Name extends keyof Events & string>(
    name: Name,
    listener: (...args: Events[Name]) => void,
  ): this {
    return this.#change((events) => events.off(name, listener as () => void));
  }

  addListener<Name extends keyof Events & string>(
    name: Name,
    listener: (...args: Events[Name]) => void,
  ): this {
    return this.on(name, listener);
  }

  removeListener<Name extends keyof Events & string>(
    name: Name,
    listener: (...args: Events[Name]) => void,
  ): this {
    return this.off(name, listener);
  }

  removeAllListeners(name?: keyof Events & string): this {
    return this.#change((events) => events.removeAllListeners(name));
  }

  listenerCount(name: keyof Events & string): number {
    return this.#emitter.count(name);
  }

  #change(edit: (events: EventEmitter) => void): this {
    this.#emitter.change(edit);
    return this;
  }
}
