import { type BusOptions, Service, spawnBus } from '@ipcm/runtime';
import { Journal } from '../journal.ts';

/** Writes down each hook as it runs. */
export class Hooked extends Service {
  static module = import.meta.url;
  readonly #journal: Journal;
  #done = false;

  constructor(journal: string) {
    super();
    this.#journal = new Journal(journal);
  }

  post_fork(): void {
    this.#journal.write(`post_fork ${process.pid}`);
  }

  on_start(): void {
    this.#journal.write('on_start');
  }

  on_peer_delta({ joined, left }: { joined: string[]; left: string[] }): void {
    for (const name of joined) this.#journal.write(`joined ${name}`);
    for (const name of left) this.#journal.write(`left ${name}`);
  }

  on_sig(signal: string): void {
    this.#journal.write(`on_sig ${signal}`);
  }

  on_pid(pid: number, exit: { code: number | null }): void {
    this.#journal.write(`on_pid ${pid} ${exit.code}`);
  }

  on_interval(): void {
    if (!this.#journal.has('on_interval')) this.#journal.write('on_interval');
  }

  should_end(): boolean {
    return this.#done;
  }

  on_cleanup(): void {
    this.#journal.write('on_cleanup');
  }

  finish(): void {
    this.#done = true;
  }

  runChild(code: number): number | undefined {
    return this.ctx.spawn(process.execPath, ['-e', 'process.exit(+process.argv[1])', String(code)])
      .pid;
  }
}

export class WorkerOwner extends Service {
  static module = import.meta.url;

  async startWorkers(): Promise<{ listed: string[]; sum: unknown; endless: number | undefined }> {
    const jobs = new URL('jobs.js', import.meta.url);
    const short = this.ctx.worker('short', jobs, { export: 'add', args: [2, 3] });
    const endless = this.ctx.worker('endless', jobs, { export: 'forever' });
    const listed = this.list();
    return { listed, sum: await short.result, endless: endless.pid };
  }

  list(): string[] {
    return this.ctx.workers.map(({ name }) => name).sort();
  }
}

export class BusOwner extends Service {
  static module = import.meta.url;

  async cleave(options: BusOptions): Promise<{ info: string; pid: number }> {
    const bus = await spawnBus(options);
    return { info: bus.info, pid: await bus.cleave() };
  }
}
