import { deepStrictEqual } from 'node:assert';
import { expect } from 'chai';
import fc from 'fast-check';
import { BatchBuilder, batchStart } from '../../dist/bus/wire/batch-builder.js';
import { CALL, RESULT } from '../../dist/bus/wire/entries.js';
import { unpack } from '../../dist/bus/wire/frames.js';
import { codec } from '../codec/travel.js';

const sender = { instance: 'i1', name: 'zoë "z"', at: 'a1' };

function add(builder, kind, payload, fields = []) {
  builder.begin(kind, payload);
  builder.end(payload, fields);
}

function batchOf(builder, sequence, values) {
  builder.open(sequence, 't1');
  for (const [id, value] of values.entries())
    add(builder, RESULT, codec.encodePayload(value, 'result'), [id]);
  return builder.close();
}

const valuesIn = (frame) =>
  unpack(frame).entries.map(([, json, blobs]) => (blobs === 0 ? json : codec.decode(json, blobs)));

describe('a batch', () => {
  it('has the very bytes of format version 1', () => {
    const builder = new BatchBuilder(batchStart(sender));
    builder.open(2 ** 40, 't1');
    add(builder, CALL, codec.encodePayload([{ a: 'é' }], 'args'), [
      7,
      0,
      '"größe"',
      1_000_000_000,
      0.5,
    ]);
    add(builder, RESULT, codec.encodePayload(Buffer.from('xyz'), 'result'), [9]);
    const text = Buffer.from(
      '[["i1","zoë \\"z\\"","a1",1099511627776,"t1"],' +
        '[2,[{"a":"é"}],0,7,0,"größe",1000000000,0.5],[4,["Buffer",0,0],[3],9]]',
    );
    const head = Buffer.from([1, 0, text.length, 0, 0, 0]);
    deepStrictEqual(builder.close(), Buffer.concat([head, text, Buffer.from('xyz')]));
  });

  it('stays as it is while later ones are written, whatever their sizes', () => {
    const text = fc
      .tuple(fc.constantFrom('a', 'é', '"', '😀', '\ud800'), fc.constantFrom(1, 200, 9000, 200_000))
      .map(([unit, count]) => unit.repeat(count));
    const value = fc.oneof(text, fc.array(text), fc.double(), fc.uint8Array(), fc.bigInt());
    const batches = fc.array(fc.array(value, { minLength: 1, maxLength: 4 }), { maxLength: 6 });
    const property = fc.property(batches, (all) => {
      const builder = new BatchBuilder(batchStart(sender));
      const frames = all.map((values, sequence) => batchOf(builder, sequence, values));
      deepStrictEqual(frames.map(valuesIn), structuredClone(all));
    });
    fc.assert(property, { seed: 1, numRuns: 30 });
  });

  it('spells every character as JSON.stringify does', () => {
    const texts = Array.from({ length: 2 ** 16 }, (_, code) => `a${String.fromCharCode(code)}z`);
    const bytes = codec.encodePayload(texts, 'result');
    deepStrictEqual(Buffer.from(bytes), Buffer.from(JSON.stringify(texts)));
  });

  it('carries a payload that was made before many others', () => {
    const payloads = Array.from({ length: 5000 }, (_, id) => codec.encodePayload({ id }, 'result'));
    const builder = new BatchBuilder(batchStart(sender));
    builder.open(1, '');
    for (const payload of payloads) add(builder, RESULT, payload, []);
    deepStrictEqual(
      valuesIn(builder.close()),
      payloads.map((_, id) => ({ id })),
    );
  });

  it('drops an entry that was cut short, and keeps those around it', () => {
    const builder = new BatchBuilder(batchStart(sender));
    builder.open(1, '');
    for (const whole of ['before', 'after']) {
      add(builder, RESULT, codec.encodePayload(Buffer.from(whole), 'result'));
      builder.begin(RESULT, codec.encodePayload(Buffer.from('cut short'), 'result'));
    }
    expect(valuesIn(builder.close()).map(String)).to.eql(['before', 'after']);
  });

  it('leaves no large block behind once a large message has gone', () => {
    const builder = new BatchBuilder(batchStart(sender));
    batchOf(builder, 1, ['x'.repeat(2 ** 22)]);
    batchOf(builder, 2, ['x'.repeat(2 ** 17)]);
    codec.encodePayload('x'.repeat(2 ** 22), 'result');
    expect(codec.encodePayload('small', 'result').buffer.byteLength).to.be.below(2 ** 16);
    expect(batchOf(builder, 3, ['small']).buffer.byteLength).to.be.below(2 ** 15);
  });
});
