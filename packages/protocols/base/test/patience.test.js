import { expect } from 'chai';
import { Patience } from '../dist/patience.js';

/** How many of so many spells, none of which finds anything, poll more than once. */
function fullSpellsIn(count, patience) {
  let full = 0;
  for (let spell = 0; spell < count; spell++) {
    patience.beginSpell();
    if (patience.polls > 1) full++;
    patience.ranOut();
  }
  return full;
}

describe('Patience', () => {
  it('polls rarely while polling finds nothing, but never gives up', () => {
    const patience = new Patience();
    fullSpellsIn(1000, patience);
    expect(fullSpellsIn(1024, patience)).to.equal(4);
  });

  it('polls readily again once polling has paid off', () => {
    const patience = new Patience();
    fullSpellsIn(1000, patience);
    do patience.beginSpell();
    while (patience.polls === 1);
    for (let exchange = 0; exchange < 50; exchange++) patience.paidOff();
    patience.ranOut();
    expect(fullSpellsIn(1, patience)).to.equal(1);
  });
});
