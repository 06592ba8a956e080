import fc from 'fast-check';
import { oneOf, record, sometimes } from './draw-system.js';
import { KEYS } from './ledger.js';

// A number stands for a service, modulo the count of those that the step can apply to.
const to = fc.nat(11);
// Features meet more often when a step goes for the service of the last one, or for its parent.
const aim = oneOf(undefined, 'same', 'same', 'parent');
const sender = {
  to,
  isAttached: oneOf(false, false, true),
  key: oneOf(undefined, 'a', 'b'),
  hasMeta: oneOf(false, false, true),
};

const work = (depth) =>
  record({
    ms: oneOf(0, 0, 5, 40, 300),
    defers: oneOf(false, false, true),
    throws: oneOf(...Array(7).fill(false), true),
    relay: depth > 0 ? sometimes(record({ to, work: work(depth - 1) })) : fc.constant(undefined),
  });

const booking = record({
  account: oneOf(...KEYS),
  route: fc.array(oneOf(...KEYS), { maxLength: 3 }),
  isCast: oneOf(false, false, true),
  ms: oneOf(0, 0, 5, 40),
  throws: oneOf(...Array(5).fill(false), true),
});

/** Each kind of step, with its weight and fields. `steps.js` performs them under the same names. */
const TRAFFIC = {
  call: [6, { ...sender, work: work(2), count: oneOf(1, 1, 3) }],
  cast: [6, { ...sender, work: work(2), count: oneOf(1, 1, 3) }],
  send: [1, { ...sender, work: work(0), count: oneOf(1, 4) }],
  all: [1, { ...sender, work: work(1) }],
  series: [3, { ...sender, isBig: fc.boolean() }],
  backlog: [2, sender],
  cancel: [1, { ...sender, work: work(1), by: oneOf('signal', 'timeout'), after: oneOf(1, 20) }],
  stream: [4, { ...sender, reader: oneOf('finishes', 'leaves', 'stays'), waits: fc.boolean() }],
  upload: [2, { ...sender, reads: oneOf(0, 3, 40), ms: oneOf(0, 5) }],
  subscribe: [3, sender],
  book: [10, { to, isAttached: sender.isAttached, bookings: fc.array(booking, { maxLength: 8 }) }],
  longPoll: [1, sender],
  close: [3, { to }],
  block: [1, { to }],
  reload: [5, { to }],
};

const ENDINGS = {
  stop: [2, { to, isAttached: fc.boolean(), isStuck: fc.boolean() }],
  kill: [1, { to, isAttached: fc.boolean() }],
  fail: [7, { to, how: oneOf('throw', 'die', 'end') }],
  scale: [2, { to, replicas: oneOf(1, 2, 3) }],
};

function runOf(kinds) {
  // How long the next step waits for this one, at most.
  const patience = oneOf(0, 0, 10, 100, 600);
  const steps = Object.entries(kinds).map(([kind, [weight, fields]]) => ({
    weight,
    arbitrary: record({ kind: fc.constant(kind), ...fields, aim, patience }),
  }));
  return fc.array(fc.oneof(...steps), { maxLength: 28, size: 'max' });
}

// An ending excuses many failures, so some runs have none.
export const run = fc.oneof(
  { arbitrary: runOf(TRAFFIC), weight: 1 },
  { arbitrary: runOf({ ...TRAFFIC, ...ENDINGS }), weight: 2 },
);
