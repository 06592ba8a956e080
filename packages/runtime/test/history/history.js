import { Plan } from './plan.js';

const ENDINGS = ['stop', 'kill', 'fail', 'stop all'];

/** The record of a run, arranged for the checks. */
export class History {
  /** All that was asked for, in order: each with its `outcome`, and with the `events` of its handlers. */
  requests;
  /** The requests that end something: each with the names that it `reaches`, and those that it `hits`. */
  endings;

  constructor(system, events) {
    this.plan = new Plan(system);
    this.events = events;
    const requests = new Map();
    for (const event of events) {
      const request = requests.get(event.id);
      if (event.type === 'sent')
        requests.set(event.id, { era: this.eraAt(event.at), ...event, events: [] });
      else if (event.type === 'settled') request.outcome = event;
      else request?.events.push(event);
    }
    this.requests = [...requests.values()];
    this.endings = this.ofKind(...ENDINGS).map((ending) => ({
      ...ending,
      ...this.#scopeOf(ending),
    }));
  }

  ofType(type, events = this.events) {
    return events.filter((event) => event.type === type);
  }

  ofKind(...kinds) {
    return this.requests.filter(({ kind }) => kinds.includes(kind));
  }

  /** An era lasts from one start of the application until the next begins. */
  eraAt(at) {
    this.stops ??= this.events.filter((e) => e.type === 'settled' && /^stop all/.test(e.id));
    return this.stops.filter((stop) => stop.at < at).length;
  }

  /** The endings that could have met a request, up to some place in the record. */
  endingsAround({ to, era, senderEra = era }, until = Infinity) {
    return this.endings.filter(
      (ending) => ending.reaches.includes(to) && ending.era >= senderEra && ending.at < until,
    );
  }

  /** Whether an instance may have been given no chance to finish. With `isTotal`, not even to clean up. */
  wasCutShort({ service, at }, isTotal = false) {
    const era = this.eraAt(at);
    const isHarsh = ({ kind, how }) =>
      kind === 'kill' || how === 'die' || (how === 'throw' && !isTotal);
    return this.endings.some(
      (ending) =>
        // An order by way of the bus can reach the next era.
        (ending.era === era || (ending.era < era && this.eraAt(ending.outcome?.at) >= era)) &&
        ending.reaches.includes(service) &&
        (this.plan.isHurried || (isHarsh(ending) && ending.hits.includes(service))),
    );
  }

  /** The services that nothing in the last era has ended for good. */
  get survivors() {
    const { plan } = this;
    const quiet = this.ofType('quiet')[0]?.at ?? Infinity;
    const era = this.eraAt(quiet);
    const lost = this.endings
      .filter(({ at, outcome }) => at < quiet && this.eraAt(outcome?.at ?? Infinity) === era)
      .flatMap(({ kind, how, to, reaches, hits, mayGiveUp }) => {
        if (kind === 'stop all') return [];
        if (mayGiveUp) return reaches;
        const isFinal = how === 'end' && plan.service(to).restart !== 'permanent';
        const temporary = reaches.filter((name) => plan.service(name).restart === 'temporary');
        return [...(kind !== 'fail' || isFinal ? hits : []), ...temporary];
      });
    return plan.services.filter(
      ({ name, above }) => ![name, ...above].some((n) => lost.includes(n)),
    );
  }

  /** The casts that the bus took, and that have neither finished nor become dead letters. */
  get unfinishedMail() {
    const dead = this.ofType('dead letters').at(-1)?.text ?? '';
    return this.ofKind('cast').filter(
      ({ id, outcome, events }) =>
        outcome?.ok && this.ofType('finished', events).length === 0 && !dead.includes(`"${id}"`),
    );
  }

  /** Those of them that nothing has stood in the way of. */
  get undisturbedWork() {
    const quiet = this.ofType('quiet')[0]?.at;
    return this.unfinishedMail.filter((cast) => this.endingsAround(cast, quiet).length === 0);
  }

  /** The streams and deferred replies that an instance holds on to, though their readers have left. */
  get unfreed() {
    const quiet = this.ofType('quiet')[0]?.at ?? Infinity;
    return this.ofKind('stream', 'longPoll').filter((request) => {
      const [began] = this.ofType('began', request.events);
      const isFreed = this.ofType('freed', request.events).some(({ at }) => at < quiet);
      const hasEnded = this.endingsAround(request, quiet).length > 0;
      return began && !isFreed && !(hasEnded && this.wasCutShort(began));
    });
  }

  #scopeOf({ kind, to, era }) {
    const { plan } = this;
    const all = plan.below(plan.root);
    if (kind === 'stop all') return { reaches: all, hits: all };
    const hits = plan.below(plan.service(to));
    if (kind !== 'fail') return { reaches: hits, hits };
    const failures = this.ofKind('fail').filter((failure) => failure.era <= era);
    // A supervisor that gives up crashes the service that owns it.
    const mayGiveUp = failures.length > plan.maxRestarts;
    return mayGiveUp
      ? { reaches: all, hits: all, mayGiveUp }
      : { reaches: plan.restartedWith(to), hits };
  }
}
