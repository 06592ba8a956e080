// Keys that are data, such as ids, must not fill the heap.
const MAX_SHAPES = 4096;
const MAX_KEYS = 100;
const MAX_KEY_LENGTH = 100;
// To assign the key 500, V8 makes room for all below it, where `JSON.parse` would not.
const INDEX = /^\d+$/;

/** A shape as a batch states it: its id, then its keys. */
export type ShapeDefinition = [id: number, ...keys: string[]];

/** The keys of an object, in order. A batch names them once, and then each object has only its values. */
export class Shape {
  readonly id: number;
  readonly key: string;
  readonly size: number;
  /** The last shape to be reached from this one, which spares objects of one shape the lookup. */
  guess: Shape | undefined = undefined;
  longer: Map<string, Shape> | undefined = undefined;
  readonly #shorter: Shape | undefined;
  #json: string | undefined = undefined;

  constructor(id: number, shorter?: Shape, key = '') {
    this.id = id;
    this.key = key;
    this.size = shorter ? shorter.size + 1 : 0;
    this.#shorter = shorter;
  }

  get definition(): ShapeDefinition {
    return [this.id, ...this.#keys()];
  }

  get json(): string {
    return (this.#json ??= JSON.stringify(this.definition));
  }

  #keys(): string[] {
    const keys = this.#shorter ? this.#shorter.#keys() : [];
    if (this.#shorter) keys.push(this.key);
    return keys;
  }
}

/** The shapes that have been written, as a tree in which each step adds a key. */
export class Shapes {
  readonly empty = new Shape(0);
  #count = 1;

  get isFull(): boolean {
    return this.#count === MAX_SHAPES;
  }

  /** The shape with one more key, or `undefined` if there is to be none. */
  extend(shape: Shape, key: string): Shape | undefined {
    if (shape.guess?.key === key) return shape.guess;
    return (shape.guess = shape.longer?.get(key) ?? this.#add(shape, key));
  }

  #add(shorter: Shape, key: string): Shape | undefined {
    if (this.isFull || shorter.size === MAX_KEYS || key.length > MAX_KEY_LENGTH) return undefined;
    if (INDEX.test(key)) return undefined;
    const shape = new Shape(this.#count++, shorter, key);
    (shorter.longer ??= new Map()).set(key, shape);
    return shape;
  }
}
