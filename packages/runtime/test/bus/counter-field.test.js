import fc from 'fast-check';
import { expect } from 'chai';
import { counterField } from '../../dist/bus/wire/counter-field.js';

describe('the field of a counter', () => {
  it('is the number, across each change of its thousands', () => {
    for (let count = 0; count <= 12_000; count++) expect(counterField(count)).to.equal(`,${count}`);
  });

  it('is the number, in whatever order counters take turns', () => {
    const isExact = (count) => counterField(count) === `,${count}`;
    fc.assert(fc.property(fc.oneof(fc.nat(5000), fc.maxSafeNat()), isExact), { seed: 1 });
    expect(isExact(Number.MAX_SAFE_INTEGER)).to.equal(true);
  });
});
