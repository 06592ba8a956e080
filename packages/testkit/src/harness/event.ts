/** The line of a test that an event came from. */
export interface Trace {
  readonly file: string;
  readonly line: number;
  readonly pid: number;
  readonly threadId: number;
}

/** One result. */
export interface AssertionEvent {
  readonly type: 'assertion';
  readonly pass: boolean;
  readonly name: string;
  readonly diagnostics: readonly string[];
  /** Given by the hub that counts it. */
  readonly number?: number;
  readonly todo?: string;
  readonly skip?: string;
  readonly trace?: Trace;
  /** What happened inside, if this is a subtest. */
  readonly events?: readonly HarnessEvent[];
}

/** All that travels to a hub. It is plain data, so that it can cross processes. */
export type HarnessEvent =
  | AssertionEvent
  | { readonly type: 'plan'; readonly count: number; readonly skip?: string }
  | { readonly type: 'diag' | 'note'; readonly message: string }
  | { readonly type: 'bail'; readonly reason: string }
  | { readonly type: 'waiting' };

export function failure(name: string, ...diagnostics: string[]): AssertionEvent {
  return { type: 'assertion', pass: false, name, diagnostics };
}

export function isFailure(event: HarnessEvent): event is AssertionEvent {
  return event.type === 'assertion' && !event.pass && event.todo === undefined;
}

/** Where an assertion failed, and why. */
export function explain({ name, trace, diagnostics }: AssertionEvent): string {
  const where = trace ? [`at ${trace.file}:${trace.line}`] : [];
  const details = [...where, ...diagnostics].map((text) => text.replace(/^/gm, '  '));
  return [name ? `Failed: ${name}` : 'Failed', ...details].join('\n');
}

/** The explanations of all failures among these events, those inside subtests too. */
export function explainFailures(events: readonly HarnessEvent[]): string[] {
  return events
    .filter(isFailure)
    .flatMap((event) => [explain(event), ...explainFailures(event.events ?? [])]);
}
