import { expect } from 'chai';
import { PollingBackoff } from '../dist/polling-backoff.js';

/** How many of so many spells, none of which finds anything, poll more than once. */
function fullSpellsIn(count, backoff) {
  let full = 0;
  for (let spell = 0; spell < count; spell++) {
    backoff.beginSpell();
    if (backoff.polls > 1) full++;
    backoff.ranOut();
  }
  return full;
}

describe('PollingBackoff', () => {
  it('polls rarely while polling finds nothing, but never gives up', () => {
    const backoff = new PollingBackoff();
    fullSpellsIn(1000, backoff);
    expect(fullSpellsIn(1024, backoff)).to.equal(4);
  });

  it('polls readily again once polling has paid off', () => {
    const backoff = new PollingBackoff();
    fullSpellsIn(1000, backoff);
    do backoff.beginSpell();
    while (backoff.polls === 1);
    for (let exchange = 0; exchange < 50; exchange++) backoff.paidOff();
    backoff.ranOut();
    expect(fullSpellsIn(1, backoff)).to.equal(1);
  });
});
