import type { Readable } from 'node:stream';

/** A stream that a caller sends: an async iterable, or a Node or web readable. */
export interface UploadSource {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  /** Ends it early, also while a `next` waits for data. */
  close(): unknown;
}

const isNodeStream = (value: Partial<Readable>): value is Readable =>
  typeof value.pipe === 'function' && typeof value.destroy === 'function';

/** Reads nothing before the first `next`. */
export function uploadSourceOf(stream: AsyncIterable<unknown>): UploadSource {
  if (typeof (stream as Partial<ReadableStream>).getReader === 'function')
    return webSource(stream as ReadableStream);
  let iterator: AsyncIterator<unknown> | undefined;
  const iterate = (): AsyncIterator<unknown> => (iterator ??= stream[Symbol.asyncIterator]());
  const next = async (): Promise<IteratorResult<unknown>> => iterate().next();
  const readable = stream as Partial<Readable>;
  if (!isNodeStream(readable)) return { next, close: () => iterate().return?.() };
  // An error may come before the first read, which then throws it.
  readable.on('error', () => {});
  // As leaving a loop does it, which spares an HTTP request the socket that its response needs.
  const { destroy } = process.getBuiltinModule('node:stream') as {
    destroy?(stream: Readable): void;
  };
  return { next, close: () => (destroy ? destroy(readable) : readable.destroy()) };
}

function webSource(stream: ReadableStream): UploadSource {
  let reader: ReadableStreamDefaultReader | undefined;
  return {
    next: async () => (reader ??= stream.getReader()).read(),
    close: () => (reader ?? stream).cancel(),
  };
}
