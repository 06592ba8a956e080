import { hasCode } from '@ipcm/protocol-base';
import type { Registration } from './classes.ts';
import { type Kind, Unserializable } from './kind.ts';
import { builtInKind, isError, nearestErrorKind } from './kinds.ts';
import { Writer } from './writer.ts';

const EXCERPT_LENGTH = 100;

type Classes = 'registered' | 'built-in';

/**
 * Writes what was thrown. Refusing it would hide the failure that it reports, so a part that cannot
 * travel gives way to a few words about it.
 */
class ThrownWriter extends Writer {
  /** Whether the text names a registered class, which the receiver might not know. */
  namesClasses = false;
  readonly #classes: Classes;

  constructor(maxBytes: number, classes: Classes) {
    super('error', maxBytes);
    this.#classes = classes;
  }

  protected override member(holder: object, key: string | number): void {
    const { blobBytes, out } = this;
    const { length } = out;
    const blobCount = this.blobs.length;
    const idCount = this.ids.size;
    const depth = this.visits.length;
    try {
      super.member(holder, key);
    } catch (error) {
      const large = hasCode(error, 'ERR_IPCM_TOO_LARGE');
      // Give up a huge field as a whole, not each of its items from the one that overflowed.
      if (large && depth > 0 && !isError(this.visits[depth - 1]?.value)) throw error;
      out.truncate(length);
      this.blobBytes = blobBytes;
      this.blobs.length = blobCount;
      this.visits.length = depth;
      this.#forgetFrom(idCount);
      out.string(large ? excerpt(holder, key) : describe(error));
      this.checkSize();
    }
  }

  protected override registrationOf(value: object): Registration | undefined {
    const registration = this.#classes === 'registered' ? super.registrationOf(value) : undefined;
    if (registration) this.namesClasses = true;
    return registration;
  }

  protected override kindOf(value: object): Kind {
    return isError(value) ? (builtInKind(value) ?? nearestErrorKind(value)) : super.kindOf(value);
  }

  // Libraries mark their errors with symbols, and that must not cost the error.
  protected override checkSymbolKeys(value: object): void {
    if (!isError(value)) super.checkSymbolKeys(value);
  }

  #forgetFrom(firstId: number): void {
    if (this.ids.size === firstId) return;
    for (const [value, id] of this.ids) if (id >= firstId) this.ids.delete(value);
  }
}

export function writeThrown(
  thrown: unknown,
  maxBytes: number,
  classes: Classes,
): { text: string; blobs: Uint8Array[]; namesClasses: boolean } {
  const writer = new ThrownWriter(maxBytes, classes);
  const text = writer.write(thrown).takeString();
  return { text, blobs: writer.blobs, namesClasses: writer.namesClasses };
}

function describe(error: unknown): string {
  return `[not sent: it ${error instanceof Unserializable ? error.message : 'could not be read'}]`;
}

function excerpt(holder: object, key: string | number): string {
  const value: unknown = Object.getOwnPropertyDescriptor(holder, key)?.value;
  if (typeof value !== 'string') return '[not sent: it is too large]';
  return `${value.slice(0, EXCERPT_LENGTH)}… [cut from ${value.length} characters]`;
}
