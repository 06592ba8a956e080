import { flushDiagnostics, withinFlushLimit } from '../platform/diagnostics.ts';

// piscina ends a thread without a word, and has no way to reach every thread of a pool.

/** In a pool's thread: flushes its diagnostics when the pool says so. */
export function flushOnRequest(pool: string, thread: number): void {
  const channel = new BroadcastChannel(pool);
  channel.onmessage = ({ data }): unknown =>
    data === 'flush' && flushDiagnostics().then(() => channel.postMessage(thread));
  channel.unref();
}

/** Resolves once these threads have flushed, or have had their time. */
export async function flushThreads(pool: string, threads: number[]): Promise<void> {
  if (threads.length === 0) return;
  const waiting = new Set(threads);
  const channel = new BroadcastChannel(pool);
  const flushed = new Promise<void>((resolve) => {
    channel.onmessage = ({ data }): unknown =>
      waiting.delete(data) && waiting.size === 0 && resolve();
  });
  channel.postMessage('flush');
  await withinFlushLimit(flushed);
  channel.close();
}
