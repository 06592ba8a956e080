import { randomUUID } from 'node:crypto';
import { failure, type HarnessEvent, isFailure } from './event.ts';

type PlanEvent = Extract<HarnessEvent, { type: 'plan' }>;

/** Takes the events of a run, a subtest or an interception. */
export interface Hub {
  readonly id: string;
  /** `'parent'` stands for a hub in the process or thread that started this one. */
  readonly kind: 'root' | 'parent' | 'subtest' | 'intercept';
  send(event: HarnessEvent): void;
}

/** A hub of this thread: it numbers the results, holds them to the plan, and gives the verdict. */
export class LocalHub implements Hub {
  readonly id = randomUUID();
  readonly kind: Hub['kind'];
  count = 0;
  failed = 0;
  /** Whether the count may stand in for a plan that was never made. */
  planImplied = false;
  readonly #emit: (event: HarnessEvent) => void;
  #plan: { event: PlanEvent; after: number } | undefined;

  constructor(kind: Hub['kind'], emit: (event: HarnessEvent) => void) {
    this.kind = kind;
    this.#emit = emit;
  }

  /** Whether it has had a result or a plan. */
  get used(): boolean {
    return this.count > 0 || this.#plan !== undefined || this.planImplied;
  }

  send(event: HarnessEvent): void {
    if (event.type === 'plan') return this.#setPlan(event);
    if (event.type !== 'assertion') return this.#emit(event);
    if (isFailure(event)) this.failed++;
    this.#emit({ ...event, number: ++this.count });
  }

  #setPlan(event: PlanEvent): void {
    if (this.#plan) return this.send(failure('There is only one plan', 'A second one was made.'));
    if (event.skip !== undefined && this.count > 0) {
      return this.send(failure('skipAll() comes before any assertion', 'Use skip() after one.'));
    }
    this.#plan = { event, after: this.count };
    // A late plan waits for the end, since readers of TAP disagree about what follows one.
    if (this.count === 0 || this.kind === 'intercept') this.#emit(event);
  }

  /** Ends the count, and says whether all was well. */
  finish(): boolean {
    const plan = this.#plan;
    if (plan?.after && plan.after < this.count) {
      this.send(failure('The plan comes first or last', `It came after result ${plan.after}.`));
    }
    if (this.count === 0 && plan?.event.skip === undefined) {
      this.send(failure('At least one assertion is made', 'Call skipAll() to make none.'));
    }
    if (!plan && !this.planImplied) return this.#refuse('No plan. Call plan() or doneTesting().');

    const count = plan?.event.count ?? this.count;
    if (plan?.after !== 0) this.#emit({ type: 'plan', count });
    if (count !== this.count) return this.#refuse(`Planned ${count}, but ran ${this.count}.`);
    return this.failed === 0;
  }

  #refuse(message: string): false {
    this.#emit({ type: 'diag', message });
    return false;
  }
}
