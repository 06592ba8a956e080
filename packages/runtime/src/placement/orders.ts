import { BatchBuilder, batchStart } from '../bus/wire/batch-builder.ts';
import { blobsOf, NO_FIELDS, RESULT, snapshot } from '../bus/wire/entries.ts';
import { type Batch, unpack } from '../bus/wire/frames.ts';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import type { JoinDetails } from '../bus/bus-context.ts';
import { Codec, type Encoded, type Rich } from '../codec/codec.ts';
import type { Exporter, Importer } from '../codec/references.ts';
import { isObject } from '../platform/options.ts';
import type { Leftover } from '../platform/reaper.ts';
import type { SentEnding, Standby } from '../lifecycle/ending.ts';
import type { HostPlan } from '../service/host.ts';

// What a starter and its child say to each other, over a private channel beside the bus.

/** Where a service's class is found. */
export interface ClassLocation {
  readonly module: string;
  /** The name of the export, or of the class if the starter had the class itself. */
  readonly name: string;
  /** Known only in the second case. */
  readonly ancestry?: {
    readonly depth: number;
    readonly inheritsModule: boolean;
    readonly source: string;
  };
}

export interface ServiceJob {
  readonly kind: 'service';
  readonly location: ClassLocation;
  readonly args: Encoded;
  readonly pass: JoinDetails;
  readonly plan: HostPlan;
}

export interface WorkerJob {
  readonly kind: 'worker';
  readonly module: string;
  readonly name: string;
  readonly args: Encoded;
}

export type Job = ServiceJob | WorkerJob;

/** How a child is wired to its starter. */
export interface Wiring {
  readonly detached: boolean;
  /** The descriptors of its output, and of the original stderr. */
  readonly stdout: number;
  readonly stderr: number;
  readonly debug: number;
}

export type LifeOrder =
  { type: 'end'; ending: SentEnding } | { type: 'forewarn' | 'prepare' | 'promote' };

export type Order =
  | { type: 'run'; job: Job; wiring: Wiring }
  | LifeOrder
  | { type: 'ping' }
  | { type: 'signal'; signal: NodeJS.Signals };

export type Report =
  | { type: 'joined'; peer: KnownPeer }
  | { type: 'started'; pid: number; peer?: KnownPeer }
  | { type: 'prepared'; standbys: Standby[] }
  | { type: 'promoted'; peer: KnownPeer }
  | { type: 'ending'; ending: SentEnding; error?: Rich; whileLoading?: string }
  | { type: 'ended'; result?: Encoded }
  | { type: 'pong' }
  | { type: 'leftover'; leftover: Leftover; present: boolean }
  | { type: 'grab'; signal: NodeJS.Signals; grabbed: boolean }
  | { type: 'unsent'; frame: Uint8Array };

export const MAX_CONTROL_BYTES = 2 ** 29;

/** For all that travels outside a bus: orders, reports, and the values of workers and pools. */
const privateCodec = new Codec(undefined, MAX_CONTROL_BYTES - 2 ** 20);

const START = batchStart({ instance: 'control', name: '', at: 'control' });

// Then most messages are plain JSON, which spares each start the first run of the codec's slow path.
function withoutUnset(value: unknown): unknown {
  if (!isObject(value) || Object.getPrototypeOf(value) !== Object.prototype) return value;
  const set = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(set.map(([key, field]) => [key, withoutUnset(field)]));
}

export function packControl(message: object): Buffer {
  const payload = privateCodec.encodePayload(withoutUnset(message), 'options');
  const batch = new BatchBuilder(START);
  batch.open(0, '');
  batch.begin(RESULT, payload);
  batch.end(payload, NO_FIELDS);
  return batch.close();
}

export function unpackControl<Message>(frame: Uint8Array): Message {
  const entry = (unpack(frame) as Batch).entries[0]!;
  return (entry[2] === 0 ? entry[1] : privateCodec.decode(entry[1], blobsOf(entry))) as Message;
}

/** A value as it is now, to be decoded later or elsewhere. */
export function freeze(
  value: unknown,
  root: string,
  codec = privateCodec,
  exporter?: Exporter,
): Encoded {
  return snapshot(codec.encode(value, root, exporter));
}

export function thaw(encoded: Encoded, codec = privateCodec, importer?: Importer): unknown {
  if (typeof encoded === 'string') return JSON.parse(encoded);
  // A decoded value may keep its blob, and this one may be thawed again for a restart.
  return codec.decode(JSON.parse(encoded.text), (snapshot(encoded) as Rich).blobs, importer);
}

export const freezeThrown = (thrown: unknown): Rich =>
  snapshot(privateCodec.encodeThrown(thrown)) as Rich;

export function thawThrown({ text, blobs }: Rich): unknown {
  try {
    return privateCodec.decodeThrown(JSON.parse(text), blobs);
  } catch (error) {
    return error;
  }
}
