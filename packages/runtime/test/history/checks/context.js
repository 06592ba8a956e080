import { isDeepStrictEqual } from 'node:util';

export default {
  *'a handler sees the meta of its own request, or of the one that led to it'(history) {
    const metas = new Map(history.requests.map(({ id, meta = {} }) => [id, meta]));
    for (const began of history.ofType('began'))
      if (!isDeepStrictEqual(began.meta, metas.get(began.id.split('>')[0]))) yield began;
  },

  *'a stream that was an argument is closed once its call has settled'(history) {
    for (const request of history.ofKind('call').filter(({ uploads }) => uploads))
      if (history.ofType('source closed', request.events).length === 0) yield request;
  },
};
