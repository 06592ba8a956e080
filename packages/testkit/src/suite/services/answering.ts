import { once } from 'node:events';
import { threadId } from 'node:worker_threads';
import { type Message, type Peer, Service, type StartOptions } from '@ipcm/runtime';
import { range } from '../range.ts';

export class Echo extends Service {
  static module = import.meta.url;
  readonly #instance = crypto.randomUUID();
  #streaming = false;

  handle_request(content: unknown): unknown {
    return { echo: content };
  }

  async on_general_message({ from, content }: Message): Promise<void> {
    await this.ctx.client.send(from, { heard: content });
  }

  async replyAndWrite(content: unknown): Promise<string> {
    await this.ctx.client.send(this.ctx.request.from, content);
    return 'reply';
  }

  replyAndEnd(size: number): string {
    this.ctx.end();
    return 'x'.repeat(size);
  }

  facts(): { instance: string; pid: number; ppid: number; threadId: number; mark?: string } {
    const { pid, ppid, env } = process;
    return { instance: this.#instance, pid, ppid, threadId, mark: env.IPCM_TESTKIT_MARK };
  }

  *count(to: number): Generator<number> {
    this.#streaming = true;
    try {
      yield* range(0, to);
    } finally {
      this.#streaming = false;
    }
  }

  isStreaming(): boolean {
    return this.#streaming;
  }

  /** Says that it has the call, and never answers it. */
  async hang(witness: string): Promise<never> {
    await this.ctx.client.send(witness, 'hanging');
    return new Promise(() => {});
  }

  /** Gives the code of the error with which that call fails in another service. */
  callHanging(name: string, witness: string): Promise<string> {
    return this.ctx
      .peer<Echo>(name)
      .call.hang(witness)
      .catch((error) => error.code);
  }
}

export class Outer extends Service {
  static module = import.meta.url;
  readonly #runIn: StartOptions['runIn'];
  #inner!: Peer<Echo>;

  constructor(runIn: StartOptions['runIn']) {
    super();
    this.#runIn = runIn;
  }

  async on_start(): Promise<void> {
    this.#inner = await this.ctx.start(Echo, { name: 'inner', runIn: this.#runIn });
  }

  async handle_request(content: unknown): Promise<unknown> {
    return { forwarded: await this.#inner.request(content) };
  }

  async innerPids(): Promise<{ childPid: number | undefined; pid: number }> {
    return { childPid: this.#inner.childPid, pid: (await this.#inner.call.facts()).pid };
  }
}

/** Keeps what it is given, in order. */
export class Recorder extends Service {
  static module = import.meta.url;
  readonly #filed: unknown[] = [];

  file(content: unknown): void {
    this.#filed.push(content);
  }

  on_general_message({ content }: Message): void {
    this.file(content);
  }

  filed(): unknown[] {
    return this.#filed;
  }

  askSelf(): Promise<unknown[]> {
    return this.ctx.peer<Recorder>(this.ctx.name).call.filed();
  }

  async untilAborted(witness: string): Promise<string> {
    const aborted = once(this.ctx.request.signal, 'abort');
    await this.ctx.client.send(witness, 'waiting');
    await aborted;
    await this.ctx.client.send(witness, 'aborted');
    return 'too late';
  }
}

export class Throwing extends Service {
  static module = import.meta.url;

  handle_request(content: unknown): unknown {
    if (content === 'throw') throw Object.assign(new RangeError('a secret'), { code: 'E_SECRET' });
    return content;
  }

  on_general_message(): void {
    throw new Error('a hook has thrown');
  }
}
