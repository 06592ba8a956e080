import { deepStrictEqual } from 'node:assert';
import { readFileSync } from 'node:fs';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { byteSize, Codec } from '../../dist/codec/codec.js';
import { codec, errorOf, travel } from './travel.js';

const seed = 20_250_101;
const awkwardKeys = [
  ...['__proto__', 'constructor', 'prototype', 'toJSON', 'toString', 'a.b', 'a\\.b', '\\', ''],
  ...['0', '01', '-1', 'length', 'ref', 'json', 'meta', '\ud800'],
];
const key = fc.oneof(fc.constantFrom(...awkwardKeys), fc.string({ unit: 'binary', maxLength: 3 }));
const anything = fc.anything({
  key,
  maxDepth: 4,
  values: [
    fc.boolean(),
    fc.double(),
    fc.bigInt(),
    key,
    fc.constantFrom(null, undefined, -0, NaN, Infinity, -Infinity),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.constantFrom('a/b', '\n', '[/]', '').map((source) => new RegExp(source, 'giu')),
    fc.string().map((message) => new RangeError(message, { cause: 1n })),
  ],
  ...{ withMap: true, withSet: true, withNullPrototype: true },
  ...{ withSparseArray: true, withTypedArray: true },
});

const nest = (depth, wrap, core) => Array.from({ length: depth }).reduce(wrap, core);

describe('Codec', () => {
  describe('carries', () => {
    it('any plain data, whatever its keys and strings', () => {
      const property = fc.property(anything, (value) => deepStrictEqual(travel(value), value));
      fc.assert(property, { seed, numRuns: 2000 });
    });

    it('any graph of objects, arrays, Maps and Sets in its own shape', () => {
      const makers = [() => ({}), () => [], () => new Map(), () => new Set()];
      const children = (node) => (node.values ? [...node.values()] : Object.values(node));
      const shapeOf = (root) => {
        const nodes = [root];
        const shape = [];
        for (const node of nodes) {
          const linked = [...(node instanceof Map ? node.keys() : []), ...children(node)];
          for (const child of linked) if (!nodes.includes(child)) nodes.push(child);
          shape.push([node.constructor.name, linked.map((child) => nodes.indexOf(child))]);
        }
        return shape;
      };
      const kinds = fc.array(fc.constantFrom(...makers), { minLength: 1, maxLength: 40 });
      const edges = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.nat()), { size: 'medium' });
      const property = fc.property(kinds, edges, (kinds, edges) => {
        const nodes = kinds.map((make) => make());
        for (const edge of edges) {
          const [from, to, label] = edge.map((index) => nodes[index % nodes.length]);
          if (from instanceof Map) from.set(label, to);
          else if (from instanceof Set) from.add(to);
          else if (Array.isArray(from)) from.push(to);
          else from[edge[2] % 5] = to;
        }
        expect(shapeOf(travel(nodes[0]))).to.deep.equal(shapeOf(nodes[0]));
      });
      fc.assert(property, { seed, numRuns: 300 });
    });

    it('plain JSON as its text alone', () => {
      const args = [{ id: 1, name: 'é', ok: true, score: 0.5, tags: ['a'], next: null }];
      for (const value of [args, 0, 1e21, '', false, null]) {
        expect(codec.encode(value, 'args')).to.equal(JSON.stringify(value));
      }
    });

    it('any plain JSON as the very text that JSON.stringify gives, however long', () => {
      const text = fc.oneof(
        fc.string({ maxLength: 300, size: 'max' }),
        fc.string({ unit: 'binary' }),
        fc.constant('\ud800\x7f'),
      );
      const number = fc.oneof(
        fc.integer(),
        fc.maxSafeInteger(),
        fc.double({ noNaN: true, noDefaultInfinity: true }),
      );
      const items = fc.array(fc.oneof(text, number, fc.jsonValue()), {
        maxLength: 300,
        size: 'max',
      });
      const property = fc.property(items, (items) => {
        const json = JSON.stringify(items);
        expect(codec.encode(JSON.parse(json), 'content')).to.equal(json);
      });
      fc.assert(property, { seed, numRuns: 100 });
    });

    it('keys of every length, wherever in the text they fall', () => {
      const fields = Object.fromEntries(
        Array.from({ length: 45 }, (_, length) => ['k'.repeat(length), length % 2 ? null : true]),
      );
      for (let offset = 0; offset < 256; offset++) {
        const records = Array.from({ length: 20 }, () => ({ ...fields }));
        const value = ['x'.repeat(offset), ...records];
        expect(codec.encode(value, 'content')).to.equal(JSON.stringify(value));
        deepStrictEqual(travel([...value, undefined]), [...value, undefined]);
      }
    });

    it('a value whose getter sends another, and both', () => {
      let inner;
      const outer = {
        before: 1,
        get sends() {
          inner = travel({ inner: [2] });
          return 3;
        },
      };
      expect([travel(outer), inner]).to.eql([{ before: 1, sends: 3 }, { inner: [2] }]);
    });

    it('no key that an object only inherits', () => {
      Object.prototype.polluted = 1;
      const text = codec.encode({ own: 1 }, 'content');
      delete Object.prototype.polluted;
      expect(text).to.equal('{"own":1}');
    });

    const sticky = Object.assign(/a/y, { lastIndex: 3 });
    const cases = {
      'a BigInt in a Map': new Map([[1n, -(2n ** 80n)]]),
      'named properties of an array': Object.assign([1, 2], { total: 3 }),
      'the match of a RegExp': /(?<letter>b)/.exec('abc'),
      'a hole beside a named property': Object.assign(new Array(2), { 0: 1, extra: 2 }),
      'properties of a Map and a Date': [new Map(), new Date(0)].map((value) =>
        Object.assign(value, { note: 1 }),
      ),
      'the lastIndex of a RegExp': sticky,
      'the first and the last Date': [new Date(-8.64e15), new Date(8.64e15)],
      'a URL': new URL('https://user@example.com/a b?c#d'),
      'an ArrayBuffer and a DataView': [Uint8Array.of(1).buffer, new DataView(new ArrayBuffer(3))],
      'empty binary data': [Buffer.alloc(0), new Float64Array(0), new ArrayBuffer(0)],
      'what looks like its own encoding': [undefined, ['ref', 0], [], ['bigint', '1']],
      'an error with fields': Object.assign(new TypeError('no', { cause: [1n] }), { code: 'E' }),
    };
    for (const [name, value] of Object.entries(cases)) {
      it(name, () => deepStrictEqual(travel(value), value));
    }

    it('an invalid Date', () => {
      expect(travel(new Date(NaN)).getTime()).to.be.NaN;
    });

    it('a huge array of holes in a few bytes', () => {
      const holes = Object.assign(new Array(2 ** 32 - 1), { 7: 'x' });
      expect(byteSize(codec.encode(holes, 'content'))).to.be.below(100);
      expect(travel(holes)).to.have.lengthOf(2 ** 32 - 1);
    });

    it('the value of a getter', () => {
      const value = Object.defineProperty({}, 'n', { get: () => 4, enumerable: true });
      expect(travel(value)).to.deep.equal({ n: 4 });
    });

    it('the data of an object, not what a hidden toJSON makes of it', () => {
      const value = Object.defineProperty({ n: 1 }, 'toJSON', { value: () => 'other' });
      expect(travel(value)).to.deep.equal({ n: 1 });
    });

    it('a shared object once, however many paths lead to it', () => {
      const arrived = travel(nest(200, (inner) => [inner, inner], {}));
      expect(arrived[0]).to.equal(arrived[1]);
    });

    it('a shared object that comes after many others', () => {
      const rows = Array.from({ length: 100 }, (_, id) => ({ id }));
      const arrived = travel([...rows, rows[3]]);
      expect(arrived[100]).to.equal(arrived[3]);
    });

    it('values from another realm', () => {
      const source = '({ a: [new Map([[1, /x/]]), new Date(5), new Uint8Array(2), new Set()] })';
      deepStrictEqual(travel(runInNewContext(source)), (0, eval)(source));
      expect(travel(runInNewContext('new TypeError("far")'))).to.be.instanceOf(TypeError);
    });

    it("an error of Node's own", () => {
      const error = errorOf(() => readFileSync({}));
      expect(travel(error))
        .to.be.instanceOf(TypeError)
        .and.include({ code: 'ERR_INVALID_ARG_TYPE', message: error.message, stack: error.stack });
    });

    it('a Date of a fake clock', () => {
      const clock = sinon.useFakeTimers(1234);
      try {
        expect(travel(travel(new Date())).getTime()).to.equal(1234);
      } finally {
        clock.restore();
      }
    });
  });

  describe('with binary data', () => {
    it('encodes without a copy', () => {
      const bytes = Buffer.alloc(1 << 20);
      const { text, blobs } = codec.encode([bytes], 'args');
      expect(blobs[0].buffer).to.equal(bytes.buffer);
      expect(text.length).to.be.below(50);
    });

    it('shows none of the neighbouring bytes of the sender or the frame', () => {
      const pooled = Buffer.from('secret mine secret').subarray(7, 11);
      const [buffer, doubles] = travel([pooled, Float64Array.of(1, 2, 3).subarray(1, 2)]);
      expect(Buffer.from(buffer.buffer).toString()).to.equal('mine');
      deepStrictEqual(new Float64Array(doubles.buffer), Float64Array.of(2));
    });

    it('keeps a blob that fills its ArrayBuffer', () => {
      const blob = new Uint8Array(8);
      const json = JSON.parse(codec.encode(blob, 'content').text);
      expect(codec.decode(json, [blob]).buffer).to.equal(blob.buffer);
    });
  });

  describe('refuses, with the path,', () => {
    class Point {}
    class Stack extends Array {}
    class Failure extends Error {}
    const broken = Object.defineProperty({}, 'size', {
      get: () => JSON.parse('{'),
      enumerable: true,
    });
    const cases = [
      ['args[0].user.save is a function', { user: { save() {} } }],
      ['args[0].toJSON is a function', { toJSON: () => 1 }],
      ['args[0]["a.b"][1] is a symbol', { 'a.b': [1, Symbol()] }],
      ['args[0] has the symbol key Symbol(k)', { [Symbol('k')]: 1 }],
      ['args[0][0] has the symbol key Symbol(k)', [Object.assign([], { [Symbol('k')]: 1 })]],
      ['args[0].get("k") is an instance of Point', new Map([['k', new Point()]])],
      ['args[0].keys()[0] is an instance of WeakMap', new Map([[new WeakMap(), 1]])],
      ['args[0].values()[1] is an instance of Promise', new Set([1, Promise.resolve()])],
      ['args[0].cause is a function', new Error('e', { cause() {} })],
      ['args[0] is an instance of Stack', new Stack()],
      ['args[0] is an instance of Failure', new Failure()],
      ['args[0] is an instance of Number', Object(1)],
      ['args[0] is an instance of SharedArrayBuffer', new SharedArrayBuffer(1)],
      ['args[0] is an object with a prototype of its own', Object.create({ inherited: 1 })],
      ['args[0] is a Proxy', new Proxy({}, {})],
      ['args[0] is a Buffer with properties', Object.assign(Buffer.alloc(1), { name: 'a' })],
      ['args[0].size could not be encoded', broken],
      ['args[0] could not be encoded', Object.create(Map.prototype)],
    ];
    for (const [message, value] of cases) {
      it(message, () => {
        const error = errorOf(() => codec.encode([value], 'args'));
        expect(error.code).to.equal('ERR_IPCM_UNSERIALIZABLE');
        expect(error.message.slice(0, message.length)).to.equal(message);
        expect(error.message, 'says how to mend it').not.to.match(/cannot be sent\.\s*$/);
      });
    }
  });

  describe('at its limits', () => {
    const wrappers = {
      objects: (inner) => ({ inner }),
      Maps: (inner) => new Map([[1, inner]]),
      errors: (cause) => new Error('e', { cause }),
    };
    for (const [name, wrap] of Object.entries(wrappers)) {
      it(`carries ${name} 1,000 deep and no deeper`, () => {
        const deepest = nest(1000, wrap, 'core');
        const inward = (value) => value.inner ?? value.cause ?? value.get(1);
        expect(nest(1000, inward, travel(deepest))).to.equal('core');
        expect(() => codec.encode([deepest], 'args')).not.to.throw();
        expect(errorOf(() => travel(wrap(deepest))).code).to.equal('ERR_IPCM_TOO_LARGE');
      });
    }

    it('counts UTF-8 bytes and blobs exactly', () => {
      for (const value of ['€😀'.repeat(20), ['€'.repeat(20), Buffer.alloc(50)]]) {
        const encoded = codec.encode(value, 'content');
        const size = Buffer.byteLength(encoded.text ?? encoded) + (encoded.blobs?.[0].length ?? 0);
        deepStrictEqual(travel(value, new Codec(undefined, size)), value);
        const error = errorOf(() => travel(value, new Codec(undefined, size - 1)));
        expect(error.code).to.equal('ERR_IPCM_TOO_LARGE');
      }
    });

    it('carries more different keys than it remembers', () => {
      const value = Object.fromEntries(Array.from({ length: 5000 }, (_, id) => [`id${id}`, id]));
      for (const sent of [value, new Set([value]), value]) deepStrictEqual(travel(sent), sent);
    });

    it('gives up early on a small value whose text would fill the heap', () => {
      const value = new Array(100_000).fill('x'.repeat(1 << 20));
      const error = errorOf(() => travel(value, new Codec(undefined, 4 << 20)));
      expect(error.code).to.equal('ERR_IPCM_TOO_LARGE');
    });
  });

  describe('given nonsense', () => {
    it('makes a value or a clear error, and changes no prototype', () => {
      const tags = ['Object', 'bare', 'Array', 'Map', 'Set', 'Date', 'RegExp', 'URL', 'Buffer'];
      const tag = fc.constantFrom(...tags, 'Error', 'DOMException', 'ref', 'bigint', 'encoded');
      const { node } = fc.letrec((tie) => ({
        part: fc.oneof({ maxDepth: 3 }, key, fc.nat(2), fc.jsonValue({ maxDepth: 1 }), tie('node')),
        node: fc
          .tuple(tag, tie('part'), fc.nat(2), fc.array(tie('part'), { maxLength: 4 }))
          .map(([tag, head, count, rest]) => [tag, head, count, ...rest]),
      }));
      const before = Object.getOwnPropertyDescriptors(Object.prototype);
      const property = fc.property(node, (json) => {
        try {
          codec.decode(json, [new Uint8Array(3)]);
        } catch (error) {
          expect(error.code).to.be.oneOf(['ERR_IPCM_BAD_FRAME', 'ERR_IPCM_UNSERIALIZABLE']);
        }
      });
      fc.assert(property, { seed, numRuns: 3000 });
      deepStrictEqual(Object.getOwnPropertyDescriptors(Object.prototype), before);
    });

    it('keeps __proto__ an ordinary key on every kind', () => {
      for (const Class of [Object, Array, Map, Error]) {
        const value = codec.decode([Class.name, 0, 0, '__proto__', ['Object', 0, 0, 'x', 1]], []);
        expect(Object.getPrototypeOf(value)).to.equal(Class.prototype);
        expect(Object.keys(value)).to.deep.equal(['__proto__']);
      }
    });

    const cases = {
      'an unknown tag': ['Function', 'return 1', 0],
      'a reference to nothing': ['Array', 0, 1, ['ref', 'constructor']],
      'a missing blob': ['Buffer', 0, 0],
      'too few items': ['Array', 0, 1e9],
      'endless nesting': nest(50_000, (inner) => ['Array', 0, 1, inner], 0),
    };
    for (const [name, json] of Object.entries(cases)) {
      it(`calls ${name} a bad frame`, () => {
        expect(errorOf(() => codec.decode(json, [])).code).to.equal('ERR_IPCM_BAD_FRAME');
      });
    }
  });
});
