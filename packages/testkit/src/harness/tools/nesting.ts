import { context } from '../context.ts';
import { type AssertionEvent, failure, type HarnessEvent } from '../event.ts';
import { type Hub, LocalHub } from '../hub.ts';
import { initialised, loaded } from '../state.ts';
import { textOf } from '../text.ts';
import { follow, type Following, type Outcome } from './outcome.ts';

/** Thrown to leave the body of a subtest or an interception early. */
export class HubEnded extends Error {
  readonly hub: Hub;

  constructor(hub: Hub) {
    super('skipAll() or bailOut() has ended this block.');
    this.hub = hub;
  }
}

/** Puts a hub on the stack that keeps its events, and passes a bail-out on. */
export function pushSubtestHub(events: HarnessEvent[]): LocalHub {
  const session = loaded();
  const below = session.top;
  const hub = new LocalHub('subtest', (event) => {
    if (event.type === 'bail') below.send(event);
    else if (event.type !== 'waiting') events.push(event);
  });
  hub.planImplied = true;
  session.push(hub);
  return hub;
}

/** The one result that stands for a finished subtest. */
export function subtestResult(
  name: string,
  pass: boolean,
  events: readonly HarnessEvent[],
): AssertionEvent {
  const skip = pass ? events.find((event) => event.type === 'plan')?.skip : undefined;
  return {
    type: 'assertion',
    pass,
    name,
    diagnostics: [],
    ...(skip === undefined ? { events } : { skip }),
  };
}

/** Runs `body` with a count and plan of its own, as one result. Await it if `body` is async. */
export function subtest<T>(name: string, body: () => T): Following<T, boolean> {
  const ctx = context();
  ctx.release();
  const session = initialised();
  const events: HarnessEvent[] = [];
  const hub = pushSubtestHub(events);

  const conclude = (problem?: AssertionEvent): boolean => {
    process.off('exit', abandon);
    if (session.top !== hub) session.driver.abort('Subtests overlap. Await each before the next.');
    session.pop(hub);
    if (problem) hub.send(problem);
    const pass = hub.finish();
    ctx.send(subtestResult(textOf(name), pass, events));
    return pass;
  };
  const abandon = (): boolean => conclude(failure('The subtest ends before its process does'));
  process.prependListener('exit', abandon);

  return follow(
    body,
    (outcome) => {
      if (completed(outcome, hub)) return conclude();
      if (!(outcome.error instanceof HubEnded)) {
        return conclude(failure('The subtest does not throw', textOf(outcome.error)));
      }
      process.off('exit', abandon);
      session.pop(hub);
      throw outcome.error;
    },
    () => session.driver.settle?.(),
  );
}

/** Runs `body` and gives its events, which are neither printed nor counted. For testing a tool. */
export function intercept<T>(body: () => T): Following<T, HarnessEvent[]> {
  const session = loaded();
  const events: HarnessEvent[] = [];
  const hub = new LocalHub('intercept', (event) => events.push(event));
  session.push(hub);
  return follow(
    body,
    (outcome) => {
      session.pop(hub);
      if (completed(outcome, hub)) return events;
      throw outcome.error;
    },
    () => session.driver.settle?.(),
  );
}

function completed<T>(outcome: Outcome<T>, hub: Hub): outcome is Outcome<T> & { threw: false } {
  return !outcome.threw || (outcome.error instanceof HubEnded && outcome.error.hub === hub);
}
