import { Service } from '@ipcm/runtime';
import { trace } from '@opentelemetry/api';

const mark = (name) => trace.getTracer('shop').startSpan(name).end();

export function hash() {
  mark('in task');
}

export class Front extends Service {
  static module = import.meta.url;
  #pool = this.ctx.pool(import.meta.url, { minThreads: 1, maxThreads: 1 });

  async order() {
    const back = this.ctx.peer('back');
    await back.cast.audit();
    for await (const row of back.stream.rows()) if (row === 'last') break;
    await back.call.fail().catch(() => {});
    await this.#pool.call.hash();
    const { call } = this.#pool.with({ signal: AbortSignal.abort() });
    await call.aborted().catch(() => {});
    return this.ctx.request.meta;
  }
}

export class Back extends Service {
  static module = import.meta.url;

  audit() {
    mark('in cast');
  }
  async *rows() {
    yield 'first';
    mark('in second step');
    for (;;) yield 'last';
  }
  fail() {
    throw new RangeError('out of stock');
  }
  /** Holds the mailbox until `count` calls wait, and has the metrics read then. */
  async hold(count) {
    const self = this.ctx.peer('back');
    while ((await self.inspect())[0].mailbox < count);
    await globalThis.meterProvider.forceFlush();
  }
  crash() {
    process.exit(1);
  }
}
