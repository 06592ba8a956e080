/** Whether two messages of one sender are promised the same replica, or have met the same instance. */
function shareOrder(history, earlier, later) {
  const { plan } = history;
  const scaled = history.ofType('up').map((up) => up.scaled[later.to]?.replicas ?? 1);
  if (Math.max(plan.service(later.to).replicas, ...scaled) === 1) return true;
  // When a replica retires, its keys and its mail move to the others.
  const until = Math.max(earlier.began.at, later.began.at);
  const mayRetire = ({ kind, mayGiveUp }) =>
    kind !== 'fail' || mayGiveUp || plan.service(later.to).restart !== 'permanent';
  if (history.endingsAround(earlier, until).some(mayRetire)) return false;
  if (earlier.key !== undefined && earlier.key === later.key) return true;
  // A message with a key may wait for its replica while others pass it.
  return !earlier.key && !later.key && earlier.began.instance === later.began.instance;
}

export default {
  *'messages of one sender begin in the order sent'(history) {
    const begun = history
      .ofKind('call', 'cast', 'stream', 'longPoll')
      .map((request) => ({ ...request, began: history.ofType('began', request.events)[0] }))
      .filter(({ began }) => began);
    for (const [index, later] of begun.entries()) {
      const passed = begun
        .slice(0, index)
        .filter(
          ({ from, to, began }) =>
            from === later.from && to === later.to && began.at > later.began.at,
        )
        .find((earlier) => shareOrder(history, earlier, later));
      if (passed) yield { ...later, began: undefined, passed: passed.id };
    }
  },

  *'a key has one replica'(history) {
    const homes = new Map();
    for (const request of history.ofKind('call', 'cast').filter(({ key }) => key)) {
      const [began] = history.ofType('began', request.events);
      if (!began || history.endingsAround(request, began.at).length > 0) continue;
      if (history.ofKind('reload').some(({ at }) => at < began.at)) continue;
      const key = `${request.era} ${request.to} ${request.key}`;
      if (!homes.has(key)) homes.set(key, began.instance);
      if (homes.get(key) !== began.instance) yield request;
    }
  },

  *'`all` reaches every replica'(history) {
    for (const request of history.ofKind('all')) {
      const { to, era, outcome, events } = request;
      if (!outcome?.ok || history.endingsAround(request, outcome.at).length > 0) continue;
      const { replicas } = history.ofType('up')[era].scaled[to] ?? history.plan.service(to);
      const instances = new Set(history.ofType('began', events).map((began) => began.instance));
      if (instances.size !== replicas || outcome.value.length !== replicas) yield request;
    }
  },

  *'only stored mail runs twice, for a reason, and knows that it does'(history) {
    for (const request of history.ofKind('call', 'cast', 'stream', 'longPoll')) {
      const again = history.ofType('began', request.events).slice(1);
      const hasReason = ({ at, attempt }) =>
        attempt > 1 &&
        (history.endingsAround(request, at).length > 0 ||
          history.ofKind('reload').some((reload) => reload.at < at));
      const isStored = request.kind === 'cast' && history.plan.isDurable;
      if (again.some((began) => !isStored || !hasReason(began))) yield request;
    }
  },

  *'nothing that was stored is lost'(history) {
    if (history.plan.isDurable) yield* history.unfinishedMail;
  },

  *'a cast that meets no ending is handled'(history) {
    yield* history.undisturbedWork;
  },
};
