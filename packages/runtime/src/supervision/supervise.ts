import { checkName } from '../bus/names/addresses.ts';
import type { Dependant } from '../lifecycle/dependants.ts';
import { holding } from '../platform/keep-alive.ts';
import { badOption, checkOptions, is, isObject } from '../platform/options.ts';
import { printable } from '../platform/report.ts';
import type { Parent, Starter } from '../service/starter-types.ts';
import type { BusSelection, Restart, RestartLimits } from '../service/settings.ts';
import type { ChildSpecs, Supervisor, SupervisorOptions } from '../service/tree-types.ts';
import { configOf, busRules, pick } from './service-config.ts';
import type { Deployment } from './deployment.ts';
import { checkBackoff, limitRules, restartRule } from './restart-policy.ts';
import { deploy, refuseOwnBus } from './start.ts';
import { tieToStarter, escalate } from './top-level.ts';
import { type Branch, Tree } from './tree.ts';

export type Spec =
  | { kind: 'service'; service: unknown; options: unknown }
  | { kind: 'supervisor'; options: unknown };

type Options = SupervisorOptions<ChildSpecs> & BusSelection & { restart?: Restart };

const rules = {
  ...limitRules,
  ...busRules,
  strategy: is.oneOf('one_for_one', 'one_for_all', 'rest_for_one'),
  children: is.object,
};

/** Checks a whole tree and gives each service its handle, before anything is started. */
class TreeBuilder {
  readonly deployments: Deployment[] = [];
  readonly #starter: Starter;
  readonly #parent: Parent | undefined;

  constructor(starter: Starter, parent: Parent | undefined) {
    this.#starter = starter;
    this.#parent = parent;
  }

  /** `name` is unset at the top. */
  async tree(name: string | undefined, given: unknown, inherited: BusSelection): Promise<Tree> {
    const where = name === undefined ? 'supervise' : `The supervisor ${printable(name)}`;
    if (this.#parent) refuseOwnBus(where, given);
    const options = checkOptions(
      where,
      given as Options,
      name === undefined ? rules : { ...rules, restart: restartRule },
    );
    checkBackoff(options);
    const children = Object.entries(options.children ?? {}) as [string, Spec][];
    if (children.length === 0)
      throw badOption(`${where} needs children, such as { store: child(Store) }.`);
    const bus =
      (options.bus ?? options.protocol ?? options.route)
        ? pick<BusSelection>(options, busRules)
        : { ...inherited, ...pick<BusSelection>(options, busRules) };
    const branches = new Map<string, Branch>();
    for (const [key, spec] of children) branches.set(key, await this.#branch(key, spec, bus));
    const policy = {
      ...pick<RestartLimits>(options, limitRules),
      strategy: options.strategy,
      nested: name !== undefined,
    };
    return new Tree(where, options.restart ?? 'permanent', policy, branches);
  }

  async #branch(name: string, spec: Spec, bus: BusSelection): Promise<Branch> {
    checkName(name);
    const where = `The child ${printable(name)}`;
    if (spec?.kind === 'supervisor') return this.tree(name, spec.options, bus);
    if (spec?.kind !== 'service')
      throw badOption(`${where} must be made by child(Class, options) or supervisor(options).`);
    const options = spec.options ?? {};
    if (this.#parent) refuseOwnBus(where, options);
    if (isObject(options) && (options.name ?? name) !== name)
      throw badOption(`${where} cannot have another name: its key is its name on the bus.`);
    if (this.deployments.some(({ config }) => config.name === name))
      throw badOption(
        `${where} is in the tree twice. A key is a name on the bus, so it must be unique.`,
      );
    const config = configOf(
      where,
      spec.service,
      isObject(options) ? { ...options, name } : options,
      { ...bus, restart: 'permanent' },
    );
    if (config.instance.detached)
      throw badOption(`${where} cannot be detached: it ends with its supervisor.`);
    this.deployments.push(await deploy(config, this.#starter, this.#parent, config.limits));
    return this.deployments.at(-1)!;
  }
}

export async function startTree(
  starter: Starter,
  parent: Parent | undefined,
  options: unknown,
): Promise<Supervisor> {
  const builder = new TreeBuilder(starter, parent);
  const { deployments } = builder;
  const tree = await holding(builder.tree(undefined, options, {})).catch(async (error) => {
    await Promise.all(deployments.map((deployment) => deployment.stop()));
    throw error;
  });
  const run = tree.launch();
  const dependant: Dependant = {
    end: (ending) => tree.dismiss(ending),
    forewarn: () => tree.forewarn(),
    async prepare() {
      await run.started.catch(() => tree.finished);
      return (await Promise.all(deployments.map((deployment) => deployment.prepare()))).flat();
    },
    promote: async () => void (await Promise.all(deployments.map((each) => each.promote()))),
  };
  const accesses = deployments.map(({ access }) => access);
  tieToStarter(dependant, parent, accesses, tree.finished);
  void run.exited.then(() => tree.retire());
  try {
    await run.started;
  } catch (error) {
    await tree.finished;
    throw error;
  }
  void tree.finished.then(
    ({ error }) =>
      tree.run!.gaveUp &&
      escalate(error, parent, () => tree.observed || tree.emitter.count('exit') > 0),
  );
  return tree.supervisor;
}
