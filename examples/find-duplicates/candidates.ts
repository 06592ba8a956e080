import type { File } from './walk.ts';

const BATCH_FILES = 200;
const BATCH_BYTES = 4 * 2 ** 20;

/** A file whose size is unique has no twin, and need not be read. */
export function withSharedSize(files: File[]): File[] {
  const counts = new Map<number, number>();
  for (const { size } of files) counts.set(size, (counts.get(size) ?? 0) + 1);
  return files.filter(({ size }) => counts.get(size)! > 1);
}

/** Small files travel together, and large ones apart, so that each thread has work worth its trip. */
export function* inBatches(files: File[]): Generator<File[]> {
  let batch: File[] = [];
  let bytes = 0;
  for (const file of files) {
    bytes += file.size;
    if (batch.push(file) < BATCH_FILES && bytes < BATCH_BYTES) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
