import { deepStrictEqual } from 'node:assert';
import { expect } from 'chai';
import { Codec } from '../../dist/codec/codec.js';
import { builtInSerializer } from '../../dist/codec/serializers.js';
import { errorOf, travel } from './travel.js';

const codecOf = (serializer) => new Codec(serializer, 1000);
const custom = (encode, decode) => codecOf({ name: 'custom', module: '', encode, decode });

describe('a serializer', () => {
  const json = codecOf(builtInSerializer('json'));
  const v8 = codecOf(builtInSerializer('v8'));

  it("follows JSON's rules as 'json'", () => {
    const value = { at: new Date(0), gone: undefined };
    expect(travel(value, json)).to.deep.equal({ at: '1970-01-01T00:00:00.000Z' });
  });

  it("clones as 'v8'", () => {
    const value = [new Map([[1n, new Date(0)]]), Buffer.from('a')];
    deepStrictEqual(travel(value, v8), value);
  });

  it('gets back the kind of data that it gave', () => {
    const same = (data) => data;
    expect(travel('not "JSON', custom(same, same))).to.equal('not "JSON');
    deepStrictEqual(travel(Uint8Array.of(1), custom(same, same)), Buffer.of(1));
  });

  it('is not asked about a lone undefined', () => {
    expect(travel(undefined, custom(expect.fail, expect.fail))).to.equal(undefined);
  });

  it('has its failures reported under our codes', () => {
    const codeOf = (value, codec) => errorOf(() => travel(value, codec)).code;
    expect(codeOf(1n, json)).to.equal('ERR_IPCM_UNSERIALIZABLE');
    expect(codeOf(Symbol(), json)).to.equal('ERR_IPCM_UNSERIALIZABLE');
    expect(codeOf(Symbol(), v8)).to.equal('ERR_IPCM_UNSERIALIZABLE');
    expect(codeOf(1, custom(Number))).to.equal('ERR_IPCM_UNSERIALIZABLE');
    expect(codeOf('{', custom(String, JSON.parse))).to.equal('ERR_IPCM_BAD_FRAME');
    expect(codeOf('x'.repeat(1000), v8)).to.equal('ERR_IPCM_TOO_LARGE');
  });
});
