import { expect } from 'chai';
import { nextTake } from '../../dist/bus/stored/take-size.js';

const mailOf = (...sizes) => sizes.map((size) => ({ frame: new Uint8Array(size) }));

describe('the size of a take from a store', () => {
  it('falls as the frames grow, and never to nothing', () => {
    expect(nextTake(mailOf(0))).to.equal(64);
    expect(nextTake(mailOf(100, 200))).to.equal(64);
    expect(nextTake(mailOf(32 * 1024, 96 * 1024))).to.equal(4);
    expect(nextTake(mailOf(4 * 1024 * 1024))).to.equal(1);
  });
});
