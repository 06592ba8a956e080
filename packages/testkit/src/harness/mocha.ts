import './join-on-import.ts';
import { explainFailures, type HarnessEvent } from './event.ts';
import { output } from './output.ts';
import { joinRun } from './state.ts';
import { linesOf } from './text.ts';
import { pushSubtestHub } from './tools/nesting.ts';

type Done = (error?: unknown) => void;

/** As much of mocha's tests and hooks as is needed here. */
interface Runnable {
  parent: { afterAll(title: string, body: () => unknown): void };
  run(done: Done): void;
}

/** For `mocha --require @ipcm/testkit/mocha`: a failure anywhere fails the running test or hook. */
export const mochaHooks: { beforeAll(): void } = {
  beforeAll(this: { test: Runnable }) {
    const { session, root } = joinRun();
    const events: HarnessEvent[] = [];
    const hub = pushSubtestHub(events);

    const verdict = async (): Promise<void> => {
      await session.driver.settle?.();
      session.collect();
      root?.heedAbort();
      report(events.splice(0));
    };

    // An `afterEach` hook would be too late: the test has passed by then, and a throw ends the suite.
    const runnable: Runnable = Object.getPrototypeOf(Object.getPrototypeOf(this.test));
    const { run } = runnable;
    runnable.run = function (done) {
      run.call(this, (error) => {
        verdict().then(
          () => done(error),
          (failures) => done(error ?? failures),
        );
      });
    };

    // Added now, so that it follows the user's own hooks, which may still stop services.
    this.test.parent.afterAll('harness', () => {
      runnable.run = run;
      session.pop(hub);
    });
  },
};

function report(events: HarnessEvent[]): void {
  for (const event of events) {
    if (event.type === 'note') linesOf(event.message).forEach(output.stdout);
    if (event.type === 'diag') linesOf(event.message).forEach(output.stderr);
  }
  const failures = explainFailures(events);
  if (failures.length === 0) return;
  const error = new Error(failures.join('\n'));
  // The stack would point here, and the message has the line that matters.
  error.stack = `Error: ${error.message}`;
  throw error;
}
