import type { Link, PeerEntry } from '../contract.ts';
import type { PeerDirectory } from './peer-directory.ts';

/** A link that leaves its peers and notes to a `PeerDirectory`. A subclass moves the frames. */
export abstract class DirectoryLink implements Link {
  protected readonly directory: PeerDirectory;

  constructor(directory: PeerDirectory) {
    this.directory = directory;
  }

  abstract send(address: string, frame: Uint8Array): Promise<void> | void;

  abstract close(keepFor: number): Promise<void>;

  peers(prefix: string): Promise<PeerEntry[]> {
    return this.directory.peers(prefix);
  }

  watch(address?: string): void {
    this.directory.watch(address);
  }

  setNote(key: string, text: string | undefined): Promise<void> {
    return this.directory.setNote(key, text);
  }

  notes(prefix: string): Promise<Map<string, string>> {
    return this.directory.notes(prefix);
  }
}
