import { Refused } from '../bus/refusal.ts';
import { iteratorOf } from '../service/producer.ts';
import type { IncomingRequest } from '../service/request.ts';
import type { Activation } from './activation.ts';
import type { EntityInstance } from './entity.ts';
import type { Keys } from './keys.ts';
import type { Task } from './task.ts';
import { ownerOf, passOn } from './tasks.ts';

type Step = IteratorResult<unknown>;

/** A generator method of one key. Each step is a turn, and the key stays awake until the last. */
export class KeyStream implements AsyncIterableIterator<unknown> {
  readonly #keys: Keys;
  readonly #key: string;
  readonly #request: IncomingRequest;
  readonly #args: unknown[];
  #local:
    | { activation: Activation; instance: EntityInstance; source: ReturnType<typeof iteratorOf> }
    | undefined;
  /** Set if the key turns out to be on another host. */
  #remote: AsyncIterator<unknown> | undefined;
  #isOver = false;

  constructor(keys: Keys, key: string, request: IncomingRequest, args: unknown[]) {
    this.#keys = keys;
    this.#key = key;
    this.#request = request;
    this.#args = args;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<Step> {
    if (this.#remote) return this.#remote.next().catch(passOn);
    try {
      const step = (await this.#turn((instance) => this.#sourceIn(instance).next())) as Step;
      if (step.done) this.#finish();
      return step;
    } catch (error) {
      this.#finish();
      throw error;
    }
  }

  async return(): Promise<Step> {
    const local = this.#local;
    try {
      if (this.#remote) await this.#remote.return!();
      else if (!this.#isOver && (!local || local.activation.awake?.instance === local.instance))
        await this.#turn(() => this.#local?.source!.return?.());
    } finally {
      this.#finish();
    }
    return { done: true, value: undefined };
  }

  #turn(run: Task['run']): unknown {
    const request = this.#request;
    const forward = (): unknown => {
      if (this.#local) throw keyHasMoved();
      const { stream } = ownerOf(this.#keys.context, request);
      this.#remote = stream[request.name]!(...this.#args);
      return this.next();
    };
    return this.#keys.active
      .use(this.#key)
      .submit({ name: request.name, request, answers: true, run, forward });
  }

  #sourceIn(instance: EntityInstance): NonNullable<ReturnType<typeof iteratorOf>> {
    if (!this.#local) {
      const { name } = this.#request;
      const source = iteratorOf(
        (instance as never as Record<string, (...args: unknown[]) => unknown>)[name]!(
          ...this.#args,
        ),
      );
      if (!source)
        throw new Refused({
          code: 'ERR_IPCM_UNSUPPORTED',
          why: `the result is not iterable. Use call.${name}()`,
        });
      this.#local = { activation: this.#keys.active.find(this.#key)!, instance, source };
      this.#local.activation.streams++;
    }
    if (this.#local.instance !== instance) throw keyHasMoved();
    return this.#local.source!;
  }

  #finish(): void {
    const activation = this.#isOver ? undefined : this.#local?.activation;
    this.#isOver = true;
    if (activation && --activation.streams === 0 && activation.isAwake && !activation.isBusy)
      this.#keys.active.rested(activation);
  }
}

const keyHasMoved = (): Refused =>
  new Refused({
    code: 'ERR_IPCM_STOPPING',
    why: 'the key has left the instance that had the stream',
  });
