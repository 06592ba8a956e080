import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { Queue } from '../../dist/platform/queue.js';

describe('a queue', () => {
  it('gives what an array would, however it fills and empties', () => {
    const step = fc.tuple(fc.constantFrom('push', 'push', 'shift', 'drain'), fc.nat(150));
    const property = fc.property(fc.array(step, { maxLength: 20 }), (steps) => {
      const [queue, array] = [new Queue(), []];
      let next = 0;
      for (const [action, count] of steps) {
        if (action === 'drain') deepStrictEqual(queue.drain(), array.splice(0));
        for (let n = 0; n < count; n++) {
          if (action === 'shift') deepStrictEqual(queue.shift(), array.shift());
          if (action === 'push') for (const each of [queue, array]) each.push(next);
          next++;
        }
        deepStrictEqual(
          [queue.size, queue.first, queue.values(), queue.values(3)],
          [array.length, array[0], array, array.slice(0, 3)],
        );
      }
    });
    fc.assert(property, { seed: 1 });
  });
});
