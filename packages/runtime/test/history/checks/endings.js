// What a busy machine may add to a deadline.
const SLACK_MS = 6000;

/** An ending waits for the starts that it meets, and on a busy machine those can use up its time. */
function metStart(history, { service, line }) {
  return line.some((instance) => {
    const started = history.ofType('started').find((event) => event.instance === instance);
    const isUnderWay = ({ at, outcome, reaches }) =>
      reaches.includes(service) && at < started.at && outcome?.at > started.at;
    return !started || history.endings.some(isUnderWay);
  });
}

export default {
  *'a stop, a kill or a reload succeeds'(history) {
    const { plan } = history;
    for (const request of history.ofKind('stop all', 'stop', 'kill', 'reload', 'close')) {
      const { kind, to, outcome } = request;
      if (outcome?.ok !== false) continue;
      const meetsEnding = (name) =>
        history.endingsAround({ ...request, to: name }, outcome.at).length > 0;
      const isExcused =
        (outcome.code === 'CLOSED' && request.from.startsWith('attached')) ||
        (kind === 'reload' && plan.below(plan.service(to)).some(meetsEnding));
      if (!isExcused) yield request;
    }
  },

  *'a nested service starts'(history) {
    for (const failure of history.ofType('nested start failed')) {
      const to = history.plan.service(failure.service).nested.name;
      const about = { to, era: history.eraAt(failure.at) };
      if (history.endingsAround(about, failure.at).length === 0) yield failure;
    }
  },

  *'a stop keeps its deadline'(history) {
    const { shutdownTimeout, services } = history.plan;
    for (const request of history.ofKind('stop', 'stop all')) {
      const count = request.to ? 1 : services.filter(({ above }) => above.length === 0).length;
      if (request.outcome?.time - request.time > count * shutdownTimeout + SLACK_MS) yield request;
    }
  },

  *'every instance that ends in order cleans up, once'(history) {
    for (const started of history.ofType('started')) {
      const { length } = history.ofType('cleanup').filter((e) => e.instance === started.instance);
      const isExcused = history.wasCutShort(started, true) || metStart(history, started);
      if (length > 1 || (length === 0 && !isExcused)) yield started;
    }
  },

  *'a reader that leaves frees its streams and deferred replies'(history) {
    yield* history.unfreed;
  },

  *'what nobody has ended goes on'(history) {
    const probes = history.ofKind('probe');
    for (const { name } of history.survivors)
      if (!probes.some(({ to, outcome }) => to === name && outcome?.ok))
        yield probes.findLast(({ to }) => to === name) ?? { to: name };
  },

  *'a supervisor gives up only after too many failures'(history) {
    if (history.plan.root.children && !history.endings.some(({ mayGiveUp }) => mayGiveUp))
      yield* history.ofType('exit').filter(({ reason }) => reason === 'crashed');
  },

  *'the program ends by itself, and leaves nothing'(history) {
    yield* history.ofType('program ended').filter((end) => end.code !== 0 || end.files.length > 0);
  },

  *'a stopped service leaves nothing switched on in its host'(history) {
    yield* history.ofType('over').filter(({ marks }) => marks > 0);
  },
};
