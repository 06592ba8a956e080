import { expect } from 'chai';
import { Crowding } from '../dist/crowding.js';

/** A thread whose scheduler the test plays. `live` gives the share of a time for which it was told of a crowd. */
function thread() {
  let [now, ran, waited] = [0, 0, 0];
  const crowding = new Crowding(
    () => ({ ran, waited }),
    () => now,
  );
  return function live(ms, waitingIf) {
    let [crowded, count] = [false, 0];
    for (let step = 0; step < ms * 10; step++) {
      now += 0.1;
      ran += 1;
      if (waitingIf(crowded)) waited += 1;
      if ((crowded = crowding.isCrowded())) count++;
    }
    return count / (ms * 10);
  };
}

describe('Crowding', () => {
  it('sees a queue for the cores come and go', () => {
    const live = thread();
    expect(live(1000, () => false)).to.equal(0);
    expect(live(3000, () => true)).to.be.above(0.98);
    live(2100, () => false);
    expect(live(1000, () => false)).to.equal(0);
  });

  it('rests nearly all the time where polling is what makes the queue', () => {
    expect(thread()(10_000, (crowded) => !crowded)).to.be.above(0.9);
  });

  it('sees no crowd where the system does not tell', () => {
    let now = 0;
    const crowding = new Crowding(
      () => undefined,
      () => (now += 100),
    );
    expect(Array.from({ length: 100 }, () => crowding.isCrowded())).not.to.include(true);
  });
});
