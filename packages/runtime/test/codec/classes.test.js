import { deepStrictEqual } from 'node:assert';
import { expect } from 'chai';
import { registerClass } from '../../dist/codec/classes.js';
import { codec, errorOf, received, travel } from './travel.js';

class Box {
  #content;
  constructor(content) {
    this.#content = content;
  }
  get content() {
    return this.#content;
  }
}
registerClass(Box, { name: 'test.Box', encode: (box) => box.content, decode: (c) => new Box(c) });

class TreeNode {
  set label(_) {
    throw new Error('A setter ran.');
  }
}
registerClass(TreeNode, { name: 'test.TreeNode', fields: true });

describe('registerClass', () => {
  it('carries an instance by encode and decode, with rich data and its identity', () => {
    const box = new Box(new Box([1n, Buffer.from('a')]));
    const [first, second] = travel([box, box]);
    expect(first).to.be.instanceOf(Box).and.equal(second);
    deepStrictEqual(first.content.content, [1n, Buffer.from('a')]);
  });

  it('carries an instance by its fields, with cycles, and runs no setter', () => {
    const node = Object.defineProperty(new TreeNode(), 'label', { value: 'a', enumerable: true });
    node.self = node;
    const arrived = travel(node);
    expect(arrived).to.be.instanceOf(TreeNode).and.include({ label: 'a', self: arrived });
  });

  it('refuses a subclass of a registered class', () => {
    class Crate extends Box {}
    expect(() => travel(new Crate())).to.throw('content is an instance of Crate');
  });

  it('refuses a cycle through encode', () => {
    const list = [];
    list.push(new Box({ list }));
    expect(() => travel(list)).to.throw('content[0].encode().list closes a cycle');
  });

  it('names a class that the receiver lacks', () => {
    for (const value of [new Box(1), new TreeNode()]) {
      const text = codec.encode(value, 'content').text.replace('test.', 'absent.');
      const error = errorOf(() => codec.decode(...received({ text, blobs: [] })));
      expect(error.code).to.equal('ERR_IPCM_UNSERIALIZABLE');
      expect(error.message).to.include(`absent.${value.constructor.name}`);
    }
  });

  it('reports an encode or decode that throws, with the cause', () => {
    class Fragile {}
    const cause = new Error('cracked');
    const crack = () => {
      throw cause;
    };
    for (const step of ['encode', 'decode']) {
      registerClass(Fragile, { name: 'test.Fragile', encode: () => 1, decode() {}, [step]: crack });
      const error = errorOf(() => travel(new Fragile()));
      expect(error).to.include({ code: 'ERR_IPCM_UNSERIALIZABLE', cause });
    }
  });

  it('shares its classes with another copy of the module', async () => {
    const copy = await import('../../dist/codec/classes.js?copy');
    class Shared {}
    copy.registerClass(Shared, { name: 'test.Shared', fields: true });
    expect(travel(new Shared())).to.be.instanceOf(Shared);
  });

  class Other {}
  const mistakes = [
    ['not a class', () => {}, { name: 'x', fields: true }],
    ['needs a name', Other, undefined],
    ['not clear how', Other, { name: 'x', encode() {} }],
    ['not clear how', Other, { name: 'x', fields: true, encode() {}, decode() {} }],
    ['"feilds" is not an option', Other, { name: 'x', feilds: true }],
    ['belongs to Box', Other, { name: 'test.Box', fields: true }],
    ['cannot see the Map', class extends Map {}, { name: 'x', fields: true }],
  ];
  for (const [words, Class, options] of mistakes) {
    it(`refuses a bad registration: ${words}`, () => {
      const error = errorOf(() => registerClass(Class, options));
      expect(error.code).to.equal('ERR_IPCM_BAD_OPTION');
      expect(error.message).to.include(words);
    });
  }
});
