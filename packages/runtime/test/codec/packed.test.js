import { deepStrictEqual } from 'node:assert';
import { expect } from 'chai';
import fc from 'fast-check';
import { BatchBuilder, batchStart } from '../../dist/bus/wire/batch-builder.js';
import { RESULT } from '../../dist/bus/wire/entries.js';
import { unpack } from '../../dist/bus/wire/frames.js';
import { bytesOf } from '../../dist/codec/byte-builder.js';
import { registerClass, registry } from '../../dist/codec/classes.js';
import { byteSize, Codec, textOfPacked } from '../../dist/codec/codec.js';
import { Packed } from '../../dist/codec/packed/format.js';
import { pack } from '../../dist/codec/packed/writer.js';
import { jsonSerializer } from '../../dist/codec/serializers.js';
import { codec, errorOf } from './travel.js';

const seed = 20_250_102;
const key = fc.oneof(
  fc.constantFrom('__proto__', 'constructor', 'toJSON', '', '0x', '-1', 'length', '\ud800', '\0'),
  fc.string({ unit: 'binary', maxLength: 3 }).filter((text) => !/^\d+$/.test(text)),
);
const common = fc.anything({
  key,
  maxDepth: 3,
  values: [
    key,
    fc.string({ maxLength: 100, size: 'max' }),
    fc.string({ unit: fc.constantFrom('\0', '"', 'ÿ', 'Ā', '\udc00'), maxLength: 80, size: 'max' }),
    fc.boolean(),
    fc.integer(),
    fc.double(),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    fc.constantFrom(null, undefined, -0, NaN, Infinity, 2 ** 31, -(2 ** 31)),
    fc.date({ noInvalidDate: true }),
    fc.constantFrom('a/b', '\n', '[/]', '').map((source) => new RegExp(source, 'giu')),
  ],
  withMap: true,
  withSet: true,
});

const packed = (value, root = 'result') => pack(value, root, 2 ** 26);
const nest = (depth, core) => Array.from({ length: depth }).reduce((inner) => [inner], core);
const fieldsNamed = (prefix, length) =>
  Object.fromEntries(Array.from({ length }, (_, at) => [`${prefix}${at}`, at]));

/** A payload in an array is begun and never ended. */
function entriesOf(...payloads) {
  const builder = new BatchBuilder(batchStart({ instance: 'i1', name: '', at: 'a1' }));
  builder.open(1, '');
  for (const payload of payloads) {
    builder.begin(RESULT, Array.isArray(payload) ? payload[0] : payload);
    if (!Array.isArray(payload)) builder.end(payload, []);
  }
  return unpack(builder.close()).entries;
}

const valuesOf = (...payloads) =>
  entriesOf(...payloads).map(([, value, blobs]) =>
    Array.isArray(blobs) ? codec.decode(value, blobs) : value,
  );

describe('the packed form', () => {
  it('carries all common values, and gives the same text as they do', () => {
    const property = fc.property(fc.array(common, { minLength: 1, maxLength: 3 }), (values) => {
      // A value that meets a full table of shapes goes as text, and the next gets a new table.
      const payloads = values.map((value) => packed(value) ?? packed(value));
      deepStrictEqual(valuesOf(...payloads), values);
      deepStrictEqual(textOfPacked(payloads[0].copy()), codec.encode(values[0], 'result'));
    });
    fc.assert(property, { seed, numRuns: 1000 });
  });

  it('carries an invalid Date, and long strings of either width', () => {
    const texts = ['é', '€', '\ud800'].map((last) => 'x'.repeat(100_000) + last);
    const [[date, ...arrived]] = valuesOf(packed([new Date(NaN), ...texts]));
    expect([date.getTime(), ...arrived]).to.eql([NaN, ...texts]);
  });

  it('keeps more short strings apart than it remembers', () => {
    const words = Array.from({ length: 5000 }, (_, id) => id.toString(36));
    expect(valuesOf(packed(words), packed(words))).to.eql([words, words]);
  });

  it('shares a batch with text and blobs', () => {
    const values = [{ a: 1 }, Buffer.from('first'), { a: 2 }, 'text', Buffer.from('last'), [{}]];
    const payloads = values.map((value, at) =>
      codec.encodePayload(value, 'result', undefined, at === 3 ? 'alone' : 'batched'),
    );
    deepStrictEqual(valuesOf(...payloads), values);
  });

  it('is not used for short JSON that travels alone', () => {
    const isPacked = (value) =>
      codec.encodePayload(value, 'result', undefined, 'alone') instanceof Packed;
    const values = [{ a: 1 }, { a: new Date(0) }, Array(1000).fill(1)];
    expect(values.map(isPacked)).to.eql([false, true, true]);
  });

  it('names the keys of many objects once', () => {
    const builder = new BatchBuilder(batchStart({ instance: 'i1', name: '', at: 'a1' }));
    builder.open(1, '');
    for (let id = 0; id < 10; id++) {
      const payload = packed([{ weight: id }, {}, { weight: id }]);
      builder.begin(RESULT, payload);
      builder.end(payload, []);
    }
    expect(String(builder.close()).match(/weight/g)).to.have.lengthOf(1);
  });

  it('keeps shapes apart that have had the same id', () => {
    const values = Array.from({ length: 300 }, (_, at) => fieldsNamed(`f${at}-`, 50));
    const payloads = values.map((value) => packed(value) ?? packed(value));
    const ids = payloads.map(({ shapes }) => shapes[0].id);
    expect(new Set(ids).size).to.be.below(ids.length);
    deepStrictEqual(valuesOf(...payloads, ...payloads), [...values, ...values]);
  });

  it('names a shape again that came with an entry which was cut short', () => {
    deepStrictEqual(valuesOf([packed({ lost: 1 })], packed({ lost: 2 })), [{ lost: 2 }]);
  });

  it('runs no setter that the receiver inherits', () => {
    const payload = packed({ trap: 1 });
    Object.defineProperty(Object.prototype, 'trap', { set() {}, configurable: true });
    const [arrived] = valuesOf(payload);
    delete Object.prototype.trap;
    deepStrictEqual(arrived, { trap: 1 });
  });

  it('carries a value whose getter sends another, or changes what is being written', () => {
    const items = [1];
    let inner = 'not sent';
    const sends = () => ((inner = packed({ inner: 1 })), items.push(3));
    items.push(Object.defineProperty({}, 'length', { get: sends, enumerable: true }));
    deepStrictEqual(valuesOf(packed(items)), [[1, { length: 3 }, 3]]);
    expect(inner).to.equal(undefined);
  });

  describe('leaves to the text', () => {
    const twice = {};
    const cases = {
      'a cycle': ((cycle) => Object.assign(cycle, { cycle }))({}),
      'an object that appears twice': [twice, twice],
      'a hole beside a named property': Object.assign(new Array(2), { 0: 1, extra: 2 }),
      'a named property of an array': Object.assign([], { total: 0 }),
      'a property of a Date': Object.assign(new Date(0), { note: 1 }),
      'a property of a Map': Object.assign(new Map(), { note: 1 }),
      'a property of a Set': Object.assign(new Set(), { note: 1 }),
      'a property of a RegExp': Object.assign(/a/, { note: 1 }),
      'the lastIndex of a RegExp': Object.assign(/a/y, { lastIndex: 1 }),
      'a symbol key': { [Symbol('k')]: 1 },
      'a symbol key of an array': Object.assign([], { [Symbol('k')]: 1 }),
      'a BigInt beyond 64 bits': 2n ** 63n,
      'a null prototype': Object.create(null),
      'a subclass': new (class extends Map {})(),
      'what only inherits from a class': Object.create(Date.prototype),
      'what only inherits from RegExp': Object.create(RegExp.prototype, { one: { value: 1 } }),
      'a Proxy': new Proxy({}, {}),
      'a function': () => {},
      'a getter that throws': Object.defineProperty({}, 'a', { get: JSON.parse, enumerable: true }),
      'an object with very many keys': fieldsNamed('id', 101),
      'a key that is an index': { 500: 1 },
      'a very long key': { ['k'.repeat(101)]: 1 },
    };
    for (const [name, value] of Object.entries(cases))
      it(name, () => expect(packed({ around: [value] })).to.equal(undefined));

    it('a built-in class that has been registered', () => {
      registerClass(Set, { name: 'Tags', encode: (set) => set.size, decode: () => new Set() });
      const payload = packed(new Set());
      registry.byName.delete('Tags');
      registry.byPrototype.delete(Set.prototype);
      expect(payload).to.equal(undefined);
    });

    it('every value of a bus that has a serializer', () => {
      const json = new Codec(jsonSerializer, 1000);
      expect(json.encodePayload([new Date(NaN)], 'args', undefined, 'batched')).to.equal('[null]');
    });
  });

  describe('at the limits', () => {
    it('takes nothing that is too large as text', () => {
      const property = fc.property(common, (value) => {
        const encoded = codec.encode([value], 'args');
        const size = Buffer.byteLength(encoded.text ?? encoded);
        expect(pack([value], 'args', size - 1)).to.equal(undefined);
      });
      fc.assert(property, { seed, numRuns: 1000 });
    });

    it('weighs about as much as its text, which is what credit is counted in', () => {
      const rows = [
        (id) => ({ isActive: id % 2 === 0, isVerified: true, deletedAt: null }),
        (id) => ({ id, tags: new Set(['new']), at: new Date(id), total: 5n }),
        (id) => id % 10,
        (id) => id * 1e6,
        () => null,
        () => `${'x'.repeat(100)}😀`,
      ];
      for (const row of rows) {
        const value = Array.from({ length: 100 }, (_, id) => row(id));
        const ratio = byteSize(packed(value)) / byteSize(codec.encode(value, 'result'));
        expect(ratio, String(row)).to.be.within(0.75, 1.25);
      }
    });

    it('takes values 1,000 deep and no deeper', () => {
      const deepest = [nest(1000, 'core')];
      expect(valuesOf(packed(deepest, 'args')).flat(Infinity)).to.eql(['core']);
      const tooDeep = () => codec.encodePayload(deepest, 'result', undefined, 'batched');
      expect(errorOf(tooDeep).code).to.equal('ERR_IPCM_TOO_LARGE');
    });
  });

  describe('given nonsense', () => {
    const forged = (bytes, shapes = []) =>
      new Packed(new DataView(Uint8Array.from(bytes).buffer), 0, bytes.length, shapes, 0);
    const readability = (payload) => entriesOf(payload, packed({ a: 1 })).map((entry) => entry[2]);

    it('costs only that entry', () => {
      const byte = fc.oneof(fc.nat(15), fc.constant(0), fc.nat(255));
      const bytes = fc.array(byte, { minLength: 1, maxLength: 30 });
      const property = fc.property(bytes, (bytes) => {
        const entries = entriesOf(forged(bytes), packed({ a: 1 }));
        expect(entries[1]).to.eql([RESULT, { a: 1 }, 'unpacked']);
      });
      fc.assert(property, { seed, numRuns: 2000 });
    });

    it('refuses a value that is cut short, has more behind it, or lacks its shape', () => {
      const whole = packed({ name: 'ada', tags: new Set([1n, /a/]) });
      const [bytes, shapes] = [bytesOf(whole), whole.shapes];
      const broken = [
        ...Array.from(bytes.keys(), (end) => forged(bytes.subarray(0, end), shapes)).slice(1),
        forged([...bytes, 0], shapes),
        forged(bytes),
      ];
      expect(readability(forged(bytes, shapes))).to.eql(['unpacked', 'unpacked']);
      for (const payload of broken) expect(readability(payload)).to.eql(['unreadable', 'unpacked']);
    });
  });
});
