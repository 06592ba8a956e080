const WORK = ['call', 'all', 'cast', 'stream', 'longPoll', 'book', 'book by cast', 'repeat'];
const ENDING_CODES = ['PEER_GONE', 'STOPPING', 'NO_SUCH_PEER'];

const isPlanned = ({ throws, givesUp, outcome: { code, message } }) =>
  (throws && message === 'A planned failure.') ||
  (givesUp && ['AbortError', 'TIMEOUT'].includes(code));

/** Whether its own sender has left: a handle that was closed, or an instance that has ended. */
function senderHasLeft(history, { from, outcome }) {
  const service = from?.split('#')[0];
  const isBefore = ({ at }) => at < outcome.at;
  return (
    history.ofKind('close').some((close) => close.from === from && isBefore(close)) ||
    history.ofType('cleanup').some((cleanup) => cleanup.instance === from && isBefore(cleanup)) ||
    history.endings.some((ending) => ending.reaches.includes(service) && isBefore(ending))
  );
}

const failures = (history, ...kinds) =>
  history.ofKind(...kinds).filter((each) => each.outcome?.ok === false && !isPlanned(each));

export default {
  *'every request settles'(history) {
    // What a service has asked for dies with it.
    yield* history.requests.filter(({ outcome, from }) => !outcome && !from?.includes('#'));
  },

  *'a reply is the one that was produced for the call'(history) {
    for (const request of history.ofKind('call', 'all', 'stream')) {
      const { id, kind, outcome } = request;
      if (!outcome?.ok) continue;
      const { items, expected } = outcome.value ?? {};
      const isRight =
        kind === 'stream'
          ? items.length === expected && items.every((item, index) => item === index)
          : [outcome.value].flat().every((value) => value === id);
      if (!isRight) yield request;
    }
  },

  *'only an ending fails a request, and a reload does not'(history) {
    for (const request of failures(history, ...WORK, 'attach')) {
      const { code, at } = request.outcome;
      if (code === 'MAILBOX_FULL') continue;
      // Stored mail is handled at once, before the later children have started.
      if (code === 'NO_SUCH_PEER' && request.at < history.ofType('up')[request.era]?.at) continue;
      if (code === 'CLOSED' && senderHasLeft(history, request)) continue;
      if (!ENDING_CODES.includes(code) || history.endingsAround(request, at).length === 0)
        yield request;
    }
  },

  *'a call that has begun is answered, if its service ends in order'(history) {
    for (const request of failures(history, 'call')) {
      const [began] = history.ofType('began', request.events);
      if (began && !history.wasCutShort(began) && !senderHasLeft(history, request)) yield request;
    }
  },

  *'only a full mailbox refuses a message'(history) {
    for (const request of failures(history, ...WORK)) {
      if (request.outcome.code !== 'MAILBOX_FULL') continue;
      const { mailboxLimit, overflow } = history.plan.service(request.to);
      // Only a call is known to have left the mailbox when it settles.
      const mayBeThere = ({ from, to, at, kind, outcome }) =>
        from === request.from &&
        to === request.to &&
        at < request.at &&
        !(kind === 'call' && outcome?.at < request.at);
      const count = history.ofKind(...WORK, 'fail', 'stop').filter(mayBeThere).length;
      if (overflow !== 'reject' || count < mailboxLimit) yield request;
    }
  },

  *'a reply that has arrived beats a timeout'(history) {
    for (const request of history.ofKind('call')) {
      const [unblocked] = history.ofType('unblocked', request.events);
      const { code, at } = request.outcome ?? {};
      if (unblocked?.wasAnswered && code === 'TIMEOUT' && at > unblocked.at) yield request;
    }
  },

  *'a turn starts in a clean async context'(history) {
    yield* history.ofType('began').filter(({ found }) => found !== undefined);
  },
};
