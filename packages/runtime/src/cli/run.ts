import { dirname, resolve } from 'node:path';
import type { Handle } from '../calls/handle.ts';
import { isEntityClass } from '../entity/entity.ts';
import { classIn, loadAsChild } from '../placement/loading.ts';
import { describeExit } from '../platform/exit.ts';
import { fileOf, moduleUrlOf } from '../platform/modules.ts';
import { badOption } from '../platform/options.ts';
import { printable, summaryOf } from '../platform/report.ts';
import { isServiceClass, type ServiceClass } from '../service/service.ts';
import type { BusSelection, ServiceOptions } from '../service/settings.ts';
import { start } from '../supervision/api.ts';
import { readArguments } from './arguments.ts';
import { type BusFlags, namedBus } from './buses.ts';
import { jsonOf, print, printFailure, remark } from './output.ts';
import { watchSources } from './watch-sources.ts';

interface RunFlags extends BusFlags, Pick<ServiceOptions, 'name' | 'replicas' | 'group' | 'store'> {
  readonly args?: string;
  readonly export?: string;
  readonly protocol?: string;
  readonly route?: string;
  readonly watch?: boolean;
}

async function classesIn(module: string, only: string | undefined): Promise<ServiceClass[]> {
  const file = fileOf(module);
  let exported: unknown[];
  try {
    const namespace = await loadAsChild(module, '');
    exported =
      only === undefined
        ? [...Object.values(namespace), ...Object.values(Object(namespace.default))]
        : [classIn(namespace, { module, name: only })];
  } catch (error) {
    throw new Error(`Cannot load ${file}: ${summaryOf(error)}`, { cause: error });
  }
  const classes = [...new Set(exported.filter(isServiceClass))];
  if (classes.length > 0) return classes;
  throw new Error(`${file} exports no service. Write \`export class Counter extends Service\`.`);
}

function busOf({ bus, protocol, route, options }: RunFlags): BusSelection {
  if (bus === undefined)
    return {
      protocol,
      route: route ?? ((protocol && process.env.IPCM_ROUTE) || undefined),
      options,
    };
  const { info, credentials } = namedBus(bus, options);
  return { bus: info, ...credentials };
}

async function reload(handles: Set<Handle>): Promise<void> {
  for (const handle of handles)
    await handle.reload().then(() => remark(`Reloaded ${printable(handle.name)}.`), printFailure);
}

export async function run(file: string, words: string[], flags: RunFlags): Promise<void> {
  const { name, replicas, group } = flags;
  const bus = busOf(flags);
  const args = words.length > 0 || flags.args ? await readArguments(words, flags.args) : undefined;
  const module = moduleUrlOf(resolve(file), 'The file');
  const classes = await classesIn(module, flags.export);
  if (classes.length > 1 && (name !== undefined || args)) {
    const names = classes.map((Class) => Class.name).join(', ');
    throw badOption(
      `A name or arguments are for one service. Choose one of ${names} with --export.`,
    );
  }

  // State belongs to a name, and must not be left behind when a class is renamed.
  const nameless = classes.find(
    (Class) => isEntityClass(Class) && !(name ?? (Class.options as ServiceOptions)?.name),
  );
  if (nameless)
    throw badOption(`${nameless.name} is an entity, whose state belongs to its name. Give --name.`);

  const handles = new Set<Handle>();
  for (const Class of classes) {
    if (!Object.hasOwn(Class, 'module')) Object.assign(Class, { module });
    const own: ServiceOptions = Class.options ?? {};
    const handle: Handle = await start(Class as never as { module: string }, {
      ...bus,
      args,
      replicas,
      group,
      store: isEntityClass(Class) ? flags.store : undefined,
      // Not made unique, because other programs must be able to ask for it.
      name: name ?? own.name ?? Class.name,
      restart: own.restart ?? 'transient',
    });
    handles.add(handle);
    void handle.exited.then((exit) => {
      handles.delete(handle);
      if (exit.reason === 'crashed') process.exitCode = 1;
      remark(`${printable(handle.name)} ${describeExit(exit)}.`);
    });
  }

  if (flags.watch) watchSources(dirname(fileOf(module)), () => reload(handles));
  for (const { name, info } of handles) {
    if (flags.json) await print(jsonOf({ name, info }));
    else remark(`Running ${printable(name)} on the bus ${info}`);
  }
}
