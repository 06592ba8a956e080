import { deepStrictEqual } from 'node:assert';
import { Socket } from 'node:net';
import { IpcmError } from '@ipcm/protocol-base';
import { expect } from 'chai';
import { registerClass } from '../../dist/codec/classes.js';
import { Codec } from '../../dist/codec/codec.js';
import { PublicError } from '../../dist/codec/public-error.js';
import { builtInSerializer } from '../../dist/codec/serializers.js';
import { codec, received, travel, travelThrown } from './travel.js';

describe('something thrown', () => {
  const cause = new RangeError('inner');
  const errors = [
    Object.assign(new TypeError('outer', { cause }), { code: 'E_OUTER', at: new Date(1) }),
    new AggregateError([cause, 'text'], 'several'),
    new DOMException('stopped', 'AbortError'),
    new IpcmError('ERR_IPCM_TIMEOUT', 'late', { cause }),
    new PublicError('sold out', { code: 409, cause }),
  ];
  for (const error of errors) {
    it(`arrives as the ${error.constructor.name} that it was`, () => {
      const arrived = travelThrown(error);
      expect(arrived.constructor).to.equal(error.constructor);
      expect(Object.keys(arrived)).to.deep.equal(Object.keys(error));
      for (const key of ['name', 'message', 'code', 'stack', 'cause', 'errors', 'at']) {
        deepStrictEqual(arrived[key], error[key]);
      }
    });
  }

  it('arrives as thrown when it is no error', () => {
    for (const thrown of ['text', undefined, null, 0, { status: 404n }, []]) {
      deepStrictEqual(travelThrown(thrown), thrown);
    }
  });

  it('ignores the serializer', () => {
    const json = new Codec(builtInSerializer('json'), 1 << 20);
    expect(travelThrown(cause, json)).to.be.instanceOf(RangeError);
  });

  it('arrives as the nearest built-in class, under its own name and code', () => {
    class Missing extends RangeError {
      get name() {
        return 'Missing';
      }
      get code() {
        return 'E_MISSING';
      }
    }
    const arrived = travelThrown(new Missing('gone'));
    expect(arrived.constructor).to.equal(RangeError);
    expect(arrived).to.include({ name: 'Missing', code: 'E_MISSING', message: 'gone' });
  });

  it('stays a PublicError when it is of a subclass or of another copy', async () => {
    const copy = await import('../../dist/codec/public-error.js?copy');
    class SoldOut extends copy.PublicError {}
    expect(new SoldOut('none')).to.be.instanceOf(PublicError);
    expect(new PublicError('none')).not.to.be.instanceOf(SoldOut);
    expect(travelThrown(new SoldOut('none')).constructor).to.equal(PublicError);
    expect(travel(new copy.PublicError('none')).constructor).to.equal(PublicError);
  });

  const ways = (Class) => ({
    fields: { fields: true },
    encode: { encode: (error) => error.receipt, decode: (receipt) => new Class(receipt) },
  });
  for (const way of ['fields', 'encode']) {
    class Declined extends TypeError {
      name = 'Declined';
      constructor(receipt) {
        super('declined');
        this.receipt = receipt;
      }
    }
    registerClass(Declined, { name: `test.Declined.${way}`, ...ways(Declined)[way] });
    const error = new Declined(Buffer.from('r'));
    const facts = { name: 'Declined', message: 'declined', stack: error.stack };

    it(`keeps a class registered with ${way}, and the remote stack`, () => {
      const arrived = travelThrown(error);
      expect(arrived).to.be.instanceOf(Declined).and.include(facts);
      deepStrictEqual(arrived.receipt, error.receipt);
    });

    it(`falls back where only the thrower has registered with ${way}`, () => {
      const { text, blobs } = codec.encodeThrown(error);
      const elsewhere = { text: text.replace('test.Declined', 'absent'), blobs };
      const arrived = codec.decodeThrown(...received(elsewhere));
      expect(arrived.constructor).to.equal(TypeError);
      expect(arrived).to.deep.include({ ...facts, receipt: error.receipt });
    });
  }

  it('describes the parts that cannot travel, and keeps the rest', () => {
    const request = { url: '/a', socket: new Socket(), retry() {} };
    const error = Object.assign(new Error('failed'), { request, [Symbol('mark')]: true });
    Object.defineProperty(error, 'body', { get: () => JSON.parse('{'), enumerable: true });
    expect({ ...travelThrown(error) }).to.deep.equal({
      request: {
        url: '/a',
        socket: '[not sent: it is an instance of Socket]',
        retry: '[not sent: it is a function]',
      },
      body: '[not sent: it could not be read]',
    });
  });

  it('cuts huge parts down to fit, and keeps references right', () => {
    const shared = { n: 1 };
    const error = Object.assign(new Error('€'.repeat(3000)), {
      rows: [shared, Buffer.alloc(10), new Array(5000).fill(1)],
      after: [shared, shared, Buffer.from('kept')],
    });
    const small = new Codec(undefined, 4096);
    const arrived = travelThrown(error, small);
    expect(Buffer.byteLength(small.encodeThrown(error).text)).to.be.at.most(4096);
    expect(arrived.message).to.match(/^€+… \[cut from 3000 characters]$/);
    expect(arrived.rows).to.equal('[not sent: it is too large]');
    deepStrictEqual(arrived.after, error.after);
    expect(arrived.after[0]).to.equal(arrived.after[1]);
  });

  it('is always encoded', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    let chain = new Error('first');
    for (let i = 0; i < 1500; i++) chain = new Error('next', { cause: chain });
    expect(travelThrown(chain).message).to.equal('next');
    expect(travelThrown(proxy)).to.include('not sent');
    expect(travelThrown(Symbol())).to.include('not sent');
    expect(travelThrown(cause, new Codec(undefined, 1))).to.include('not sent');
  });
});
