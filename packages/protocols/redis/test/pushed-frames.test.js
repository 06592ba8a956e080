import { expect } from 'chai';
import { PushedFrames } from '../dist/pushed-frames.js';

function after(...wakeUps) {
  const pushed = new PushedFrames();
  for (const wakeUp of wakeUps) pushed.add(Buffer.from(wakeUp));
  return (afterId, limit = 10) =>
    pushed.take(afterId, limit)?.map(({ frame, isLast }) => `${frame}${isLast ? '.' : ''}`);
}

describe('PushedFrames', () => {
  it('gives what follows the last frame read, and marks the end', () => {
    const take = after('4 a', '5 b c', '6 d', '7 e');
    expect([take(4, 2), take(6), take(7)]).to.eql([['b c', 'd'], ['e.'], undefined]);
  });

  it('leaves to the server a frame that came without its wake-up, before or after', () => {
    expect(after('4 a', '')(3)).to.equal(undefined);
    expect(after('4 a', '', '6 c')(3)).to.equal(undefined);
    expect(after('4 a', '6 c')(3)).to.equal(undefined);
  });

  it('forgets all when the reader starts over', () => {
    const take = after('1 a', '2 b');
    expect([take(0), take(1)]).to.eql([undefined, undefined]);
  });
});
