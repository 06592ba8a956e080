import type { ErrorCode } from '@ipcm/protocol-base';
import { type Encoded, isPacked, isPlain, type Json, type Payload } from '../../codec/codec.ts';
import type { Headers } from '../../platform/diagnostics.ts';
import type { ExitReason } from '../../platform/exit.ts';
import type { Contact, KnownPeer, ServiceFacts } from '../names/peer-record.ts';

// An entry is one message within a frame: a JSON array of its kind, its payload, its blobs, and the
// fields of that kind. Stores hold entries, so the numbers and positions are fixed.

/** Work, which goes through the receiver's mailbox. Only the first two outlive their receiver. */
export const CAST = 0;
export const PLAIN = 1;
export const CALL = 2;
export const STREAM = 3;
/** Answers, which go straight to whoever waits for them. */
export const RESULT = 4;
export const FAILURE = 5;
export const ITEM = 6;
export const NOTICE = 7;

/** How many items the producer of a stream may be ahead of its reader, unless that sets a window. */
export const STREAM_WINDOW = 16;
export const MAX_STREAM_WINDOW = 65_536;

export type WorkKind = typeof CAST | typeof PLAIN | typeof CALL | typeof STREAM;
export type AnswerKind = typeof RESULT | typeof FAILURE | typeof ITEM;

/**
 * `0` marks a payload of plain JSON, which needs no decoding. Nor does one that came packed, which by now
 * is the value, or else the error that reading it gave.
 */
export type Blobs = 0 | Uint8Array[] | 'unpacked' | 'unreadable';

export interface Envelope {
  readonly id: string;
  readonly from: string;
  readonly stamp: number;
  readonly broadcast: boolean;
}

export type Meta = Readonly<Record<string, string>>;

/** What work carries beside its payload. A stored message keeps it when it is sent on. */
export interface MailOrigin {
  readonly key?: string;
  readonly from?: string;
  readonly attempts?: number;
  readonly meta?: Meta;
  readonly headers?: Headers;
  readonly idempotencyKey?: string;
  readonly window?: number;
  /** Of the stored message that this is a copy of. */
  readonly id?: string;
  /** In a call that delivers an entity's cast, the cast's method. Its reply only says that it is handled. */
  readonly castOf?: string;
  /** In a dead letter that an entity keeps with its state: whom to ask for a retry. */
  readonly keptBy?: { readonly name: string; readonly key: string };
}

/** `weight` is the payload's size in KiB. A `method` of null means `handle_request`. */
export type Work =
  | [
      kind: typeof CAST,
      payload: unknown,
      blobs: Blobs,
      session: number,
      weight: number,
      method: string,
      origin?: MailOrigin,
    ]
  | [
      kind: typeof PLAIN,
      payload: unknown,
      blobs: Blobs,
      session: number,
      weight: number,
      envelope: Envelope,
      origin?: MailOrigin,
    ]
  | [
      kind: typeof CALL | typeof STREAM,
      payload: unknown,
      blobs: Blobs,
      session: number,
      weight: number,
      method: string | null,
      id: number,
      timeout: number,
      origin?: MailOrigin,
    ];

/**
 * An event is an item with its number and, if it is to be acknowledged, the bytes sent so far. The run
 * of a callback is an item of its call, with the index of the callback and the id for the answer.
 * The items and the end of a stream, in either direction, have their number.
 */
export type Answer = [
  kind: AnswerKind,
  payload: unknown,
  blobs: Blobs,
  id: number,
  ...more: number[],
];

export type Entry = Work | Answer | [kind: typeof NOTICE, notice: Notice, blobs: 0];

export const blobsOf = ({ 2: blobs }: Entry): Uint8Array[] =>
  typeof blobs === 'object' ? blobs : [];

export const isWork = (entry: Entry): entry is Work => entry[0] <= STREAM;

/** Whether a store hands this kind to the next holder of a name. A call is meant for one instance. */
export const outlivesReceiver = (kind: number): boolean => kind <= PLAIN;

/** What a service allows each sender. */
export interface SessionLimits {
  readonly limit: number;
  readonly overflow: 'wait' | 'reject';
  readonly methods: readonly string[];
  /** Agrees to the `settles` of the greeting. */
  readonly settles?: boolean;
  /** The same for `packs`. */
  readonly packs?: boolean;
}

/** What keeps a mailbox from taking its next turn. */
export interface Blocker {
  readonly name: string;
  readonly isStream: boolean;
  readonly elapsed: number;
  /** The asker's own number for it, if it is the asker's. */
  readonly id: number | undefined;
  /** The last of the asker's requests to have begun. */
  readonly begun: number;
}

/** Names that cannot come back until the one who says so has started or ended. */
export interface Awaiting {
  readonly names: readonly string[];
  /** The name of that one, if it is starting. */
  readonly starting?: string;
  /** If it is ending: its own call at the head of the chain, which is the one to fail. */
  readonly origin?: { readonly instance: string; readonly at: string; readonly id: number };
}

/** One step of a chain of waits: a handler, and whether the call before it is stuck behind it. */
export interface Wait {
  readonly turn: string;
  readonly label: string;
  readonly blocked?: string;
}

/** One subscription: who has it, under which number, and to what. */
export interface SubscriberRecord extends Contact {
  readonly id: number;
  readonly event: string;
  readonly key?: string;
}

/** Which replica an instance fills, and how many restarts came before it. */
export interface EventOrigin {
  readonly replica: string;
  readonly restarts: number;
}

export const eventOriginOf = ({ owner, replica = 0, restarts }: ServiceFacts): EventOrigin => ({
  replica: `${owner.instance}-${replica}`,
  restarts,
});

/** The instance that has handed a subscription on in a reload, and how many events it had sent by then. */
export interface Handover extends Contact {
  readonly emitter: EventOrigin;
  readonly sent: number;
}

export type InheritedSubscriber = SubscriberRecord & { readonly after?: Handover };

/** The method by which the host of an entity retries one of its dead letters. */
export const RETRY_METHOD = '$retry';

/** Instances, by their ids. A later start of their name may run beside them, and is not meant. */
export type StopsWith = readonly string[];

export type Verb = 'inspect' | 'stop' | 'kill' | 'reload';

/** What the runtimes say to each other, outside the mailbox. */
export type Notice =
  // A sender's session with a service: see `session.ts` and `inbound-sessions.ts`.
  // With `settles`, the sender takes back a call's credit by itself, when the call settles.
  // With `packs`, either side may send its values packed.
  | { type: 'hello'; session: number; settles?: boolean; packs?: boolean }
  | { type: 'welcome'; session: number; terms: SessionLimits }
  | { type: 'ready'; session: number }
  // A `recount` has the totals sent, and is answered by a `credit` with the totals credited.
  | { type: 'recount'; session: number; count: number; weight: number }
  | { type: 'credit'; session: number; count: number; weight: number; total?: boolean }
  // One that `isLeftOut` by a reload says `final` later, when its keys may move to the other replicas.
  // With `isForAll`, no replica stays, not even one that is between two instances.
  | {
      type: 'closing';
      session: number;
      final: boolean;
      reason: ExitReason;
      reloads?: boolean;
      isLeftOut?: boolean;
      isForAll?: boolean;
      stopsWith?: StopsWith;
    }
  | { type: 'done'; session: number; closed?: boolean }
  | { type: 'redirect'; session: number; successor: KnownPeer }
  | { type: 'dismissed'; session: number }
  // Asks a sender to look at the replicas again, and to say so behind all that it has sent.
  | { type: 'recheck'; session: number }
  | { type: 'rechecked'; session: number }
  | { type: 'whoBlocks'; session: number }
  | { type: 'blocker'; session: number; blocker?: Blocker }
  // About one request.
  | { type: 'cancel'; session: number; id: number; timedOut: boolean }
  | { type: 'pull'; id: number; count: number }
  // The handler has taken `count` more items of the stream that is an argument; without one, it stops.
  | { type: 'readUpload'; id: number; index: number; replyTo: number; count?: number }
  | { type: 'refused'; id: number; code: ErrorCode; why: string }
  | { type: 'freed'; id: number }
  | { type: 'probe'; id: number; waits: Wait[]; cycle?: string; awaiting?: Awaiting }
  | { type: 'awaitsRestart'; id: number }
  | { type: 'cycle'; id: number; cycle: string }
  // About one subscription. It wants the events from `now`, or from the instance's `start`, or has
  // subscribed `before`. `sent` counts the events so far. `subscriber` is for the service's owner.
  | {
      type: 'subscribe';
      id: number;
      event: string;
      key?: string;
      since: 'now' | 'start' | 'before';
    }
  | { type: 'subscribed'; id: number; sent: number; emitter: EventOrigin; after?: Handover }
  | { type: 'read'; id: number; count: number; bytes: number }
  | { type: 'unsubscribe'; id: number }
  | {
      type: 'unsubscribed';
      id: number;
      sent: number;
      reason?: ExitReason;
      refusal?: { code: ErrorCode; why: string };
    }
  | { type: 'subscriber'; record: SubscriberRecord; present: boolean }
  // From an instance to its successor.
  | { type: 'takeOver'; subscribers?: InheritedSubscriber[] }
  // To a service, or with a `name` to the owner of that service.
  | { type: 'command'; id: number; verb: Verb; name?: string }
  | { type: 'obeyed'; id: number; value?: unknown; refusal?: { code: ErrorCode; why: string } }
  | { type: 'terminate'; signal?: NodeJS.Signals; signalled: boolean; stopsWith?: StopsWith };

export type NoticeOf<Type extends Notice['type']> = Extract<Notice, { type: Type }>;

export const originOf = (entry: Work): MailOrigin | undefined =>
  (outlivesReceiver(entry[0]) ? entry[6] : entry[8]) as MailOrigin | undefined;

/** The fields of an entry that is to be written. A string is JSON text. */
export type Fields = readonly (number | string)[];

export const NO_FIELDS: Fields = [];

/** The field for the origin of new work, if there is anything to put in it. */
export function originField(origin: MailOrigin): Fields {
  const text = JSON.stringify(origin);
  return text === '{}' ? NO_FIELDS : [text];
}

const stringOf = (json: Json): string =>
  typeof json === 'string'
    ? json
    : Buffer.from(json.buffer, json.byteOffset, json.length).toString();

/** A payload that shares no memory: not with the value that it was made from, nor with other payloads. */
export function snapshot(payload: Encoded): Encoded;
export function snapshot(payload: Payload): Payload;
export function snapshot(payload: Payload): Payload {
  if (isPlain(payload)) return stringOf(payload);
  if (isPacked(payload)) return payload.copy();
  return { text: stringOf(payload.text), blobs: payload.blobs.map((blob) => Buffer.from(blob)) };
}
