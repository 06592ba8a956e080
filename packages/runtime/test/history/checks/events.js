const established = (history) => history.ofKind('subscribe').filter(({ outcome }) => outcome?.ok);

export default {
  *'a subscriber hears each instance in order, with no gap and no repeat'(history) {
    for (const { events } of established(history)) {
      const last = new Map();
      for (const heard of history.ofType('heard', events)) {
        if (heard.count !== (last.get(heard.emitter) ?? heard.count - 1) + 1) yield heard;
        last.set(heard.emitter, heard.count);
      }
    }
  },

  *'a subscription misses nothing, through restarts and reloads'(history) {
    const survivors = history.survivors.map(({ name }) => name);
    for (const subscription of established(history)) {
      const { to, from, era, senderEra, outcome, events } = subscription;
      // A nested service is a new one when its parent is restarted.
      const mayHaveEnded =
        history.endingsAround(subscription).some(({ kind }) => kind !== 'stop all') &&
        (!survivors.includes(to) ||
          history.plan.service(to).above.length > 0 ||
          era < history.eraAt(history.ofType('quiet')[0].at));
      const wasClosed = history.ofKind('close').some((close) => close.from === from);
      if (mayHaveEnded || wasClosed || senderEra !== era) continue;
      const heard = new Set(history.ofType('heard', events).map((e) => `${e.emitter} ${e.count}`));
      for (const began of history.ofType('began')) {
        const isOwed =
          began.service === to && began.at > outcome.at && history.eraAt(began.at) === era;
        if (isOwed && !history.wasCutShort(began) && !heard.has(`${began.instance} ${began.count}`))
          yield { began, subscription: events.at(-1) };
      }
    }
  },

  *'a subscription ends with its service, and only an ending refuses or fails it'(history) {
    for (const subscription of history.ofKind('subscribe')) {
      const { from, outcome, events } = subscription;
      const end = outcome?.ok ? history.ofType('unsubscribed', events)[0] : outcome;
      const wasClosed = history.ofKind('close').some((close) => close.from === from);
      if (
        !end ||
        (end.code && !wasClosed && history.endingsAround(subscription, end.at).length === 0)
      )
        yield { ...subscription, events: end };
    }
  },
};
