import fc from 'fast-check';

/** One of the values, each as often as it is listed. The first is what a failure shrinks to. */
export const oneOf = (...values) => fc.constantFrom(...values);
export const record = (fields) => fc.record(fields, { noNullPrototype: true });
export const sometimes = (arbitrary, times = 1, outOf = 2) =>
  fc.oneof(
    { withCrossShrink: true },
    { arbitrary: fc.constant(undefined), weight: outOf - times },
    { arbitrary, weight: times },
  );

// A thread costs more than the rest of a history, and a process more still.
const PLACEMENTS = [...Array(11).fill('inline'), ...Array(8).fill('thread'), 'process'];

const service = (depth) =>
  record({
    runIn: oneOf(...PLACEMENTS),
    replicas: oneOf(1, 1, 1, 1, 2, 2, 3),
    restart: oneOf('permanent', 'permanent', 'transient', 'temporary'),
    concurrency: oneOf(1, 1, 3),
    mailboxLimit: oneOf(10_000, 10_000, 1, 3),
    overflow: oneOf('wait', 'wait', 'wait', 'reject'),
    // Its parent's `on_start` does not wait for it.
    startsLate: oneOf(false, false, true),
    // Only one without a nested service can be an entity.
    entity: sometimes(record({ idleAfter: oneOf(60_000, 10), maxActive: oneOf(1000, 1) }), 1, 4),
    nested: depth > 0 ? sometimes(service(depth - 1), depth, 3) : fc.constant(undefined),
  });

const supervisor = (child, maxLength) =>
  record({
    strategy: oneOf('one_for_one', 'rest_for_one', 'one_for_all'),
    children: fc.array(child, { minLength: 1, maxLength }),
  });

const branch = fc.oneof(
  { withCrossShrink: true },
  { arbitrary: service(1), weight: 4 },
  { arbitrary: supervisor(service(0), 2), weight: 1 },
);

export const system = record({
  protocol: oneOf('unix-socket', 'sqlite'),
  // With little time to end, work is cut short. With much, all of it must be done.
  isHurried: oneOf(false, false, true),
  maxRestarts: oneOf(100, 100, 100, 1),
  root: fc.oneof(
    { withCrossShrink: true },
    { arbitrary: service(2), weight: 2 },
    { arbitrary: supervisor(branch, 3), weight: 3 },
  ),
});
