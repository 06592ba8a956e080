import { settlesWithin } from '../../platform/clock.ts';
import { deferred, type Deferred } from '../../platform/deferred.ts';
import { holding } from '../../platform/keep-alive.ts';
import { summaryOf } from '../../platform/report.ts';
import type { Endpoint } from '../endpoint.ts';
import type { NoticeOf, Verb } from '../wire/entries.ts';
import type { Contact } from '../names/peer-record.ts';
import { errorOf, failureOf, type Refusal } from '../refusal.ts';

type Obey = (verb: Verb) => unknown;

const instances = new WeakMap<Endpoint, Commands>();

/** Orders to a service or to its owner. They bypass the mailbox, and their answers are plain JSON. */
export class Commands {
  readonly #takers = new Set<{ readonly name: string | undefined; readonly obey: Obey }>();
  readonly #endpoint: Endpoint;
  readonly #waiting = new Map<number, Deferred<{ value?: unknown } | undefined>>();

  private constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    endpoint.receiver.handle({
      command: (notice, sender) => void this.#obey(notice, sender),
      obeyed: ({ id, value, refusal }) => {
        if (refusal) this.#waiting.get(id)?.reject(errorOf('The command', refusal));
        else this.#waiting.get(id)?.resolve({ value });
      },
    });
    endpoint.onEnd.add(() => this.#waiting.forEach((answer) => answer.resolve(undefined)));
  }

  static of(endpoint: Endpoint): Commands {
    if (!instances.has(endpoint)) instances.set(endpoint, new Commands(endpoint));
    return instances.get(endpoint)!;
  }

  /**
   * Takes the commands about a service that this endpoint has started, or without a name those about
   * its own. Gives the function that undoes this.
   */
  take(name: string | undefined, obey: Obey): () => void {
    const taker = { name, obey };
    this.#takers.add(taker);
    return () => void this.#takers.delete(taker);
  }

  /** Gives `undefined` if the other side is gone, or does not answer within the limit. */
  async ask(
    to: Contact,
    verb: Verb,
    limit: number,
    name?: string,
  ): Promise<{ value?: unknown } | undefined> {
    const endpoint = this.#endpoint;
    if (endpoint.refusal) return undefined;
    const id = endpoint.nextId();
    const answer = deferred<{ value?: unknown } | undefined>();
    this.#waiting.set(id, answer);
    const unwatch = endpoint.roster.watch(to, { gone: () => answer.resolve(undefined) });
    endpoint.outboxes.notify(to, { type: 'command', id, verb, name });
    try {
      return (await holding(settlesWithin(answer.promise, limit)))
        ? await answer.promise
        : undefined;
    } finally {
      this.#waiting.delete(id);
      unwatch();
    }
  }

  async #obey({ id, verb, name }: NoticeOf<'command'>, sender: Contact): Promise<void> {
    let answer: { value?: unknown; refusal?: Refusal };
    try {
      const takers = [...this.#takers].filter((taker) => taker.name === name);
      const values = await Promise.all(takers.map((taker) => taker.obey(verb)));
      answer = { value: name === undefined ? values[0] : values.length };
    } catch (error) {
      answer = { refusal: { code: failureOf(error).code, why: summaryOf(error) } };
    }
    this.#endpoint.outboxes.notify(sender, { type: 'obeyed', id, ...answer });
  }
}
