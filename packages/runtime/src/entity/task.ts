import type { Turn } from '../service/mailbox.ts';
import type { IncomingRequest, RequestContext } from '../service/request.ts';
import type { CommitGroup } from './committer.ts';
import type { EntityInstance } from './entity.ts';
import type { Transaction } from './transaction.ts';

/** What stands for the request of a cast that has not been on the bus. */
export interface LocalTaskRequest extends Omit<RequestContext, 'defer'> {
  /** Aborts its signal, since its turn no longer counts. */
  cancel(error: unknown): void;
}

/** The stored row that a task comes from. */
export interface SourceRow {
  removeIn(group: CommitGroup): void;
}

/** What is to be done in one turn of one key. */
export interface Task {
  /** The method or hook. */
  readonly name: string;
  /** Unset for a timer, for the hooks, and for a cast that has not been on the bus. */
  readonly request?: IncomingRequest;
  readonly localRequest?: LocalTaskRequest;
  /** For `on_start`: the request that woke the key, whose meta and trace it has. */
  readonly wokenBy?: IncomingRequest;
  /** The name of the record that says that it is done. With one, it has its effect once. */
  readonly once?: string;
  /** Set if that record only counts its tries, because the turn itself removes what it came from. */
  readonly forgetsOnce?: boolean;
  /** Its row, for as long as no other host can have sent it. To remove that spares it the record. */
  source?(): SourceRow | undefined;
  /** Whether its result is wanted, which must then be one that can travel. */
  readonly answers?: boolean;
  /** It may have been running when a host died, so each try is stored before it begins. */
  readonly isSuspect?: boolean;
  /** Is asked just before the turn. If it throws, the turn does not happen. */
  check?(): void;
  run(instance: EntityInstance, transaction: Transaction): unknown;
  /** The pause before another try after it has thrown, if it gets one. The key waits meanwhile. */
  retryAfter?(error: unknown, attempt: number): number | undefined;
  /** Set if it is stored. Leaves it, and what must follow it, to the next host. */
  postpone?(): void;
  /** Records what becomes of it once it has failed. Without this, its caller gets the error. */
  giveUp?(transaction: Transaction, error: unknown, attempts: number, killedHost: boolean): void;
  /** Does it by way of the host that has the key. */
  forward?(): unknown;
}

/** A task while it runs. */
export interface KeyTurn {
  readonly task: Task;
  readonly attempt: number;
  readonly transaction: Transaction;
  /** On whose behalf its code runs, as the async context has it. */
  owner: Turn | undefined;
}
