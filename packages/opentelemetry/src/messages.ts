// What the runtime publishes on its diagnostics channels, as far as this package reads it.

/** A call, cast or task. The same object is published at its start and, with the outcome, at its end. */
export interface WorkMessage {
  readonly kind: 'call' | 'stream' | 'cast' | 'message' | 'task';
  readonly id?: string;
  readonly service: string;
  readonly method: string;
  readonly headers: Record<string, string>;
  readonly ok?: boolean;
  readonly error?: unknown;
  readonly cancelled?: boolean;
}

/** The same work, where it runs. */
export interface HandlerMessage extends WorkMessage {
  readonly exists: boolean;
  readonly attempt: number;
  /** Milliseconds in the mailbox. A task has none. */
  readonly waited?: number;
  wrap(wrapper: <T>(run: () => T) => T): void;
}

export interface MailboxMessage {
  readonly name: string;
  depth(): number;
}

export interface FlushMessage {
  waitUntil(promise: Promise<unknown>): void;
}
