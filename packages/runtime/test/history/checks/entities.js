/** The ids under which a booking is entered, each with its key: its own, then those that it is cast to. */
const hopsOf = ({ id, account, route }) =>
  [account, ...route].map((key, hop) => ({ key, id: id + '>'.repeat(hop) }));

/** Each entry that an audit has found, by its id. */
function placesIn({ lists }) {
  const places = Object.entries(lists).flatMap(([key, ids]) =>
    ids.map((id, place) => [id, { key, place }]),
  );
  return new Map(places);
}

const bookingsIn = (history, audit) =>
  history.ofKind('book', 'book by cast').filter(({ to, at }) => to === audit.to && at < audit.at);

/** The entries that an audit should have found, now or a little later, and has not. */
export function missingFrom(history, audit) {
  const places = placesIn(audit);
  return bookingsIn(history, audit).flatMap((booking) => {
    const { id, kind, throws, outcome } = booking;
    const isSafe =
      kind === 'book' || history.plan.isDurable || history.endingsAround(booking).length === 0;
    if (throws || !(places.has(id) || (outcome?.ok && isSafe))) return [];
    const missing = hopsOf(booking).find((hop) => places.get(hop.id)?.key !== hop.key);
    // A cast that was running each time that its host died is taken for the cause.
    const isSetAside = missing && audit.deadLetters.includes(`"${missing.id}"`);
    return missing && !(isSetAside && history.ofKind('fail', 'kill').length > 1) ? missing : [];
  });
}

export default {
  *'a turn that was acknowledged is kept, and its casts have their effect'(history) {
    for (const audit of history.ofType('audit')) yield* missingFrom(history, audit);
  },

  *'nothing has its effect on an entity twice'(history) {
    for (const { lists } of history.ofType('audit'))
      yield* Object.values(lists)
        .flat()
        .filter((id, index, all) => all.indexOf(id) !== index);
  },

  *'a turn that throws changes nothing, and casts nothing'(history) {
    for (const audit of history.ofType('audit')) {
      const places = placesIn(audit);
      for (const booking of bookingsIn(history, audit)) {
        const isUndone = booking.throws || !places.has(booking.id);
        if (isUndone && hopsOf(booking).some(({ id }) => places.has(id))) yield booking;
      }
    }
  },

  *'a reply tells of what was committed, also when it is a repeat'(history) {
    for (const audit of history.ofType('audit')) {
      const places = placesIn(audit);
      for (const request of history.ofKind('book', 'repeat')) {
        const { id, of = id, to, outcome } = request;
        if (to === audit.to && outcome?.ok && places.get(of)?.place !== outcome.value)
          yield request;
      }
    }
  },

  *'casts keep their order for each pair of keys'(history) {
    for (const audit of history.ofType('audit')) {
      const places = placesIn(audit);
      const last = new Map();
      for (const [id, { key }] of places) {
        const source = id.endsWith('>') && places.get(id.slice(0, -1));
        if (!source) continue;
        if (source.place < last.get(source.key + key)) yield { id, lists: audit.lists };
        last.set(source.key + key, source.place);
      }
    }
  },
};
