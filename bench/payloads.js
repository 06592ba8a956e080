// `make(n)` gives the value of call number n, and `matches(reply, n)` checks all of its echo.

const small = {
  make: (id) => ({ id, user: 'ada', action: 'update', score: 12.5, active: true, note: null }),
  matches: (reply, id) =>
    reply.id === id &&
    reply.user === 'ada' &&
    reply.action === 'update' &&
    reply.score === 12.5 &&
    reply.active === true &&
    reply.note === null,
};

const tagged = {
  make: (id) => ({ id, user: 'ada', tags: ['new', 'paid'], score: 12.5, active: true, note: null }),
  matches: (reply, id) =>
    reply.id === id &&
    reply.user === 'ada' &&
    reply.tags.length === 2 &&
    reply.tags[0] === 'new' &&
    reply.tags[1] === 'paid' &&
    reply.score === 12.5 &&
    reply.active === true &&
    reply.note === null,
};

const rich = {
  make: (id) => ({
    id,
    at: new Date(id),
    total: BigInt(id),
    tags: new Set(['new', 'paid']),
    stock: new Map([['bolts', id]]),
    pattern: /^a+$/i,
  }),
  matches: (reply, id) =>
    reply.id === id &&
    reply.at.getTime() === id &&
    reply.total === BigInt(id) &&
    reply.tags.has('new') &&
    reply.tags.has('paid') &&
    reply.stock.get('bolts') === id &&
    reply.pattern.test('Aa'),
};

function jsonOf(bytes) {
  const records = [];
  for (let size = 0; size < bytes; size += JSON.stringify(records.at(-1)).length + 1) {
    records.push(small.make(records.length));
  }
  return {
    make: (id) => ({ id, records }),
    matches: (reply, id) =>
      reply.id === id &&
      reply.records.length === records.length &&
      reply.records.every(small.matches),
  };
}

function binaryOf(bytes) {
  // They take turns, so that the reply to a neighbouring call does not pass.
  const buffers = Array.from({ length: 3 }, (_, n) => Buffer.alloc(bytes, `buffer ${n}`));
  const make = (id) => buffers[id % buffers.length];
  return { make, matches: (reply, id) => make(id).equals(reply) };
}

/** Each is built on demand, so that it weighs on no other workload's memory. */
export const payloads = {
  small: () => small,
  tagged: () => tagged,
  rich: () => rich,
  json64KiB: () => jsonOf(2 ** 16),
  buffer64KiB: () => binaryOf(2 ** 16),
  buffer1MiB: () => binaryOf(2 ** 20),
};

export function wrongReply(what) {
  return new Error(`Wrong reply: ${what}.`);
}

export function checkTally(taken, sent) {
  if (taken !== sent) throw wrongReply(`${taken} of ${sent} casts arrived whole and in order`);
}
