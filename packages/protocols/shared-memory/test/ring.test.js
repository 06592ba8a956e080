import { expect } from 'chai';
import { Ring, RING_BYTES } from '../dist/ring.js';

describe('Ring', () => {
  it('goes on when its counts wrap around', () => {
    const writer = new Ring();
    const reader = new Ring(writer.memory);
    // A size that divides neither the ring nor 2 ** 31.
    const bytes = Buffer.alloc(RING_BYTES - 64, 'abcdefg');
    for (let total = 0; total < 2 ** 31 + 2 * RING_BYTES; total += bytes.length) {
      const matches = [];
      writer.begin(bytes.length);
      expect(writer.write(bytes)).to.equal(bytes.length);
      reader.read((frame) => matches.push(frame.equals(bytes)));
      expect(matches).to.deep.equal([true]);
    }
  });
});
