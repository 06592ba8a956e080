import { type Ending, killed, stopped } from '../lifecycle/ending.ts';
import type { Run } from '../lifecycle/reloadable-run.ts';
import { Emitter, Listenable } from '../platform/emitter.ts';
import { type Exit, exitOf } from '../platform/exit.ts';
import { deferred } from '../platform/deferred.ts';
import { holding } from '../platform/keep-alive.ts';
import { guarded } from '../platform/report.ts';
import type { Restart, RestartLimits } from '../service/settings.ts';
import type { Supervisor, SupervisorEvents } from '../service/tree-types.ts';
import { Deployment } from './deployment.ts';
import { type Supervised, type Policy, Supervision } from './supervision.ts';

export type Branch = Deployment | Tree;

/** A supervisor and its children, across its own restarts. To the supervisor above, it is a child. */
export class Tree implements Supervised {
  readonly label: string;
  readonly restart: Restart;
  readonly limits: RestartLimits = {};
  readonly branches: ReadonlyMap<string, Branch>;
  readonly emitter = new Emitter<SupervisorEvents>();
  readonly supervisor: Supervisor;
  retired = false;
  run: Supervision | undefined;
  observed = false;
  readonly #policy: Policy;
  readonly #finished = deferred<Exit>();
  #retiring: Promise<void> | undefined;

  constructor(
    label: string,
    restart: Restart,
    policy: Policy,
    branches: ReadonlyMap<string, Branch>,
  ) {
    this.label = label;
    this.restart = restart;
    this.branches = branches;
    this.supervisor = new SupervisorHandle(this);
    const nameOf = (child: Supervised): string =>
      [...branches].find(([, branch]) => branch === child || branch === child.replicaSet)![0];
    this.#policy = {
      ...policy,
      onRestart: (child, exit) =>
        guarded(() => this.emitter.emit('restart', { ...exit, name: nameOf(child) })),
    };
  }

  get finished(): Promise<Exit> {
    return this.#finished.promise;
  }

  get deployments(): Deployment[] {
    return [...this.branches.values()].flatMap((branch) =>
      branch instanceof Deployment ? branch : branch.deployments,
    );
  }

  get names(): string[] {
    return this.deployments.map(({ config }) => config.name);
  }

  get #children(): Supervised[] {
    return [...this.branches.values()].flatMap<Supervised>((branch) =>
      branch instanceof Deployment ? branch.replicas : branch,
    );
  }

  launch(down?: readonly string[]): Run {
    const run = (this.run = new Supervision(this.#children, this.#policy, down));
    // With all of its children finished there is nothing to restart, whatever its own `restart` says.
    const exited = run.exited.then((exit) => ((this.retired ||= exit.reason === 'ended'), exit));
    return { started: run.started, exited, end: (ending) => run.end(ending) };
  }

  forewarn(): void {
    this.run?.forewarn();
  }

  async dismiss(ending: Ending): Promise<void> {
    this.retired = true;
    await this.run?.end(ending);
    await this.retire();
  }

  retire(): Promise<void> {
    this.retired = true;
    return (this.#retiring ??= holding(this.#retire()));
  }

  async #retire(): Promise<void> {
    const exit = (await this.run?.exited) ?? exitOf('stopped');
    for (const child of this.#children.reverse()) await child.retire();
    await Promise.all(this.deployments.map((deployment) => deployment.finished));
    this.#finished.resolve(exit);
    guarded(() => this.emitter.emit('exit', exit));
  }
}

class SupervisorHandle extends Listenable<SupervisorEvents> implements Supervisor {
  readonly children: Supervisor['children'];
  readonly #tree: Tree;

  constructor(tree: Tree) {
    super(tree.emitter);
    this.#tree = tree;
    const children = [...tree.branches].map(([name, branch]) => [
      name,
      branch instanceof Deployment ? branch.handle : branch.supervisor,
    ]);
    this.children = Object.freeze(Object.fromEntries(children));
  }

  get exited(): Promise<Exit> {
    this.#tree.observed = true;
    return this.#tree.finished;
  }

  stop(): Promise<void> {
    return this.#tree.dismiss(stopped());
  }

  kill(): Promise<void> {
    return this.#tree.dismiss(killed());
  }

  async reload(): Promise<void> {
    for (const deployment of this.#tree.deployments)
      if (deployment.replicas.some(({ retired }) => !retired)) await deployment.reload();
  }

  unref(): this {
    for (const deployment of this.#tree.deployments) deployment.keepAlive(false);
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
