import { type FSWatcher, watch } from 'node:fs';
import { clearInterval, setInterval } from 'node:timers';
import type { Inbox } from '@ipcm/protocol-base';

// The system drops events when its queue overflows, and some file systems give none.
const SAFETY_POLL_MS = 1000;
const UNWATCHED_POLL_MS = 25;

/** Wakes the inbox whenever the folder may have changed. Gives the function that stops it. */
export function watchFolder(folder: string, inbox: Inbox): () => void {
  const wake = () => inbox.wake();
  let timer = setInterval(wake, SAFETY_POLL_MS).unref();
  let watcher: FSWatcher | undefined;

  function pollInstead(cause: unknown): void {
    clearInterval(timer);
    timer = setInterval(wake, UNWATCHED_POLL_MS).unref();
    const why = (cause as Error).message;
    inbox.warn(new Error(`Cannot watch for mail, and will poll instead: ${why}`, { cause }));
  }

  try {
    watcher = watch(folder, { persistent: false }, wake).on('error', pollInstead);
  } catch (error) {
    pollInstead(error);
  }
  return () => {
    clearInterval(timer);
    watcher?.close();
  };
}
