import { appendFileSync, existsSync, readFileSync } from 'node:fs';

/** What a service has done, in a file: a witness that needs no bus, and that outlives a SIGKILL. */
export class Journal {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  write(entry: string | number): void {
    appendFileSync(this.path, `${entry}\n`);
  }

  get entries(): string[] {
    return existsSync(this.path) ? readFileSync(this.path, 'utf8').split('\n').slice(0, -1) : [];
  }

  has(entry: string | number): boolean {
    return this.entries.includes(String(entry));
  }
}
