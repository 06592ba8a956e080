import type { Payload } from '../../codec/codec.ts';
import type { Refusal } from '../refusal.ts';
import type { Fields, WorkKind } from '../wire/entries.ts';
import type { WriteListener } from '../wire/outbox.ts';
import type { Session } from './session.ts';

/** A piece of work on its way to a name. */
export interface Outgoing extends WriteListener {
  readonly kind: WorkKind;
  payload: Payload;
  /** Those after its session and weight. */
  readonly fields: Fields;
  readonly method?: string | null;
  /** Whether it holds a handle, a callback or a stream. */
  readonly hasReferences?: boolean;
  /** Picks the replica: a key, or the number of a slot. */
  readonly pin: string | number | undefined;
  /** Set if it has an idempotency key. */
  readonly needsEntity?: boolean;
  /** It has timed out or was aborted, and need not be sent. */
  readonly settled: boolean;
  /** Set by the route while the work waits there. Work that settles meanwhile calls it. */
  withdraw: (() => void) | undefined;
  sent?(session: Session, weight: number): void;
  refuse(refusal: Refusal): void;
}

/** A place in a route's order, kept for work that is not known yet. Nothing sent later passes it. */
export interface KeptPlace {
  send(item: Outgoing): void;
  release(): void;
}
