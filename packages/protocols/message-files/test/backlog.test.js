import { expect } from 'chai';
import fc from 'fast-check';
import { Backlog } from '../dist/backlog.js';

const nameOf = (n) => `${n}`.padStart(6, '0');

function drain(backlog) {
  const names = [];
  for (let name; (name = backlog.peek()) !== undefined; backlog.advance()) names.push(name);
  return names;
}

describe('Backlog', () => {
  it('keeps the order when a listing misses any of the files that arrive during it', () => {
    const arrivals = fc.array(fc.array(fc.boolean()));
    const property = fc.property(arrivals, (arrivals) => {
      const pending = [...arrivals];
      const folder = [];
      const backlog = new Backlog(() => {
        const listing = [...folder];
        for (const seen of pending.shift() ?? []) {
          folder.push(nameOf(folder.length));
          if (seen) listing.push(folder.at(-1));
        }
        return listing;
      });
      const given = [];
      while (pending.length > 0) given.push(...drain(backlog));
      expect([...given, ...drain(backlog)]).to.deep.equal(folder);
    });
    fc.assert(property, { seed: 20_250_101, numRuns: 500 });
  });

  it('lists the folder three times to drain it, however full it is', () => {
    const folder = Array.from({ length: 10_000 }, (_, n) => nameOf(n));
    let listings = 0;
    expect(drain(new Backlog(() => (listings++, folder)))).to.have.lengthOf(10_000);
    expect(listings).to.equal(3);
  });
});
