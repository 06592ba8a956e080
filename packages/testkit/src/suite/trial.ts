import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import type { Protocol } from '@ipcm/protocol-base';
import { pass } from '../harness/tools/assertions.ts';
import type { Job } from './runner/job.ts';

const LONGEST_PAUSE_MS = 25;

export class Skipped extends Error {}

/** Ends a case that cannot go on. */
export class BrokenRule extends Error {
  readonly rule: string;

  constructor(rule: string, detail: string) {
    super(detail);
    this.rule = rule;
  }
}

/** What one case works with. */
export class Trial {
  readonly protocol: Protocol;
  /** The route that the user gave, if any. */
  readonly route: string | undefined;
  /** The options that the user gave for the protocol. */
  readonly options: Record<string, unknown>;
  /** How long to wait for any one thing. Longer on a network, where a death shows by a lease. */
  readonly patience: number;
  /** How long to wait for a lot of traffic, which a slow protocol may rightly take long over. */
  readonly longPatience: number;
  readonly #cleanUps: (() => unknown)[] = [];

  constructor(protocol: Protocol, { route, options, timeout }: Job) {
    this.protocol = protocol;
    this.route = route;
    this.options = options;
    this.patience = Math.ceil(timeout / (protocol.capabilities.scope === 'network' ? 2 : 6));
    this.longPatience = Math.ceil(timeout * 0.75);
  }

  /** A bus name that no other case has, here or on another machine. */
  busName(): string {
    return `test-${randomBytes(6).toString('hex')}`;
  }

  /** A new directory, which is removed after the case. */
  directory(): string {
    const path = mkdtempSync(join(tmpdir(), 'd'));
    this.defer(() => rmSync(path, { recursive: true, force: true }));
    return path;
  }

  /** Runs after the case, however it ends: last deferred, first run. */
  defer(cleanUp: () => unknown): void {
    this.#cleanUps.push(cleanUp);
  }

  /** Ends the case as skipped. Call it before any assertion. */
  skip(reason: string): never {
    throw new Skipped(reason);
  }

  /** Gives the promise's value. If that takes too long, the case ends with `rule` as broken. */
  async within<T>(rule: string, promise: T, limit: number = this.patience): Promise<Awaited<T>> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      const expire = (): void => reject(new BrokenRule(rule, `Still waiting after ${limit} ms.`));
      timer = setTimeout(expire, limit).unref();
    });
    return Promise.race([promise, late]).finally(() => clearTimeout(timer));
  }

  /** Asserts that `look` comes to give something truthy, and gives that. If not, the case ends. */
  async until<T>(rule: string, look: () => T): Promise<NonNullable<Awaited<T>>> {
    const deadline = performance.now() + this.patience;
    for (let wait = 1; ; wait = Math.min(wait * 2, LONGEST_PAUSE_MS)) {
      const found = await this.within(rule, look());
      if (found) {
        pass(rule);
        return found;
      }
      if (performance.now() > deadline) {
        throw new BrokenRule(rule, `Still not so after ${this.patience} ms.`);
      }
      await pause(wait, undefined, { ref: false });
    }
  }

  /** For the runner: runs what was deferred, and gives what that threw. */
  async cleanUp(): Promise<unknown[]> {
    const errors: unknown[] = [];
    for (let next; (next = this.#cleanUps.pop());) {
      try {
        await this.within('Closing and removing a bus comes to an end', next());
      } catch (error) {
        errors.push(error);
      }
    }
    return errors;
  }
}
