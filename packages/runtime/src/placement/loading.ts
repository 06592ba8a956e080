import { existsSync } from 'node:fs';
import { IpcmError } from '@ipcm/protocol-base';
import { isBundled, runtimeUrl, urlsAreStale } from '../platform/entry-points.ts';
import { declarePristine, importModule } from '../platform/loaders.ts';
import { exportOf, exportsOf, fileOf, moduleUrlOf, ownModuleOf } from '../platform/modules.ts';
import { badOption, checkOptions, didYouMean, is, isObject, rule } from '../platform/options.ts';
import { isServiceClass, type ServiceClass } from '../service/service.ts';
import type { ServiceLocation } from '../service/settings.ts';
import type { ClassLocation } from './orders.ts';

interface Loading {
  readonly module: string;
  readonly name: string;
  done: boolean;
  fault?: Error;
}

// On a global, since the module that is being loaded may import another installed copy.
const LOADING = Symbol.for('ipcm.loading');
const shared = globalThis as { [LOADING]?: Loading };

const EXPORT_FROM_BUNDLE =
  ' In a bundle, export it from the entry file too (webpack also needs `output.library`).';

const locationRules = { module: rule('a file URL or a path', () => true), export: is.text };

function depthOf(Class: object): number {
  return Class === Function.prototype ? 0 : 1 + depthOf(Object.getPrototypeOf(Class));
}

const sourceOf = (Class: object): string => Function.prototype.toString.call(Class);

/** Where the child finds what was given to `start`. Inline, a class needs no module. */
export function locate(service: unknown, inline: boolean): ClassLocation {
  if (isObject(service) && isServiceClass(service.constructor)) {
    throw badOption(
      `Give the class itself, as in start(${service.constructor.name}, { args }), not an instance.`,
    );
  }
  if (isObject(service)) {
    const { module, export: name = 'default' } = checkOptions(
      'A service given as { module, export }',
      service as unknown as ServiceLocation,
      locationRules,
    );
    return { module: moduleUrlOf(module, "A service's module"), name };
  }
  if (!isServiceClass(service)) {
    const hint =
      typeof service === 'function' ? ` Write \`class ${service.name} extends Service\`.` : '';
    throw badOption(`A service is a class that extends Service, or { module, export }.${hint}`);
  }
  const name = service.name || 'Service';
  if (inline) return { module: '', name };
  if (service.module === undefined && !urlsAreStale) {
    throw new IpcmError(
      'ERR_IPCM_START_FAILED',
      `Cannot start ${name}: it does not say where it is. Add \`static module = import.meta.url;\` to the class (\`__filename\` in CommonJS, and in a CommonJS bundle).`,
    );
  }
  const ancestry = {
    depth: depthOf(service),
    inheritsModule: !Object.hasOwn(service, 'module'),
    source: sourceOf(service),
  };
  return {
    module: ownModuleOf(service.module, `The static module of ${name}`),
    name: service.name,
    ancestry,
  };
}

/** Throws if the caller is a main program that a child is running again, which would never end. */
export function refuseSecondRun(starting?: ClassLocation): void {
  const loading = shared[LOADING];
  if (
    !loading ||
    (loading.done && (starting?.module !== loading.module || starting.name !== loading.name))
  )
    return;
  const fault = new IpcmError(
    'ERR_IPCM_START_FAILED',
    `${fileOf(loading.module)} starts a service when it is loaded, as a bundled main program does, and each child loads it again. Put that code under \`if (isMain(import.meta.url))\`, and export each service's class from a bundle's entry file. Without a bundler, a file of its own will do. Within a service, use ctx.start.`,
  );
  if (!loading.done) loading.fault = fault;
  throw fault;
}

/** From now on, a `start` outside a service is taken for the main program's. */
export function beginLoading(module: string, name: string): Loading {
  // A bundle has run before its job's module is asked for.
  const fault = shared[LOADING]?.done === false ? shared[LOADING].fault : undefined;
  return (shared[LOADING] = { module, name, done: false, fault });
}

/** Imports the module that a child is there to run. */
export async function loadAsChild(module: string, name: string): Promise<Record<string, unknown>> {
  const loading = beginLoading(module, name);
  if (loading.fault) throw loading.fault;
  const importing = load(module);
  declarePristine(false);
  const namespace = await importing.finally(() => (loading.done = true));
  if (loading.fault) throw loading.fault;
  return namespace;
}

export async function load(module: string): Promise<Record<string, unknown>> {
  if (existsSync(new URL(module))) return importModule(module);
  const hint = ` A bundler does not follow this path. Build the file as a bundle of its own, or export what it has from the entry file, and give import.meta.url in its place.`;
  throw new Error(`There is no such file.${isBundled ? hint : ''}`);
}

export function functionIn(
  namespace: Record<string, unknown>,
  name: string,
): (...args: unknown[]) => unknown {
  const found = exportOf(namespace, name);
  if (typeof found === 'function') return found as () => unknown;
  throw new IpcmError(
    'ERR_IPCM_NO_SUCH_METHOD',
    `It exports no function ${name}.${didYouMean(name, Object.keys(namespace))}${isBundled ? EXPORT_FROM_BUNDLE : ''}`,
  );
}

export function classIn(
  namespace: Record<string, unknown>,
  { module, name, ancestry }: ClassLocation,
): ServiceClass {
  const named = exportOf(namespace, name);
  if (!ancestry) {
    const found = [named, isObject(named) && named.default].find(isServiceClass);
    if (found) return found;
    if (named !== undefined)
      throw new TypeError(`Its export ${name} is not a class that extends Service.`);
    throw new TypeError(`It has no export ${name}.${didYouMean(name, Object.keys(namespace))}`);
  }
  // The class may be exported under any name. A parent class of the same name is not the one meant.
  const namesakes = [named, ...exportsOf(namespace)]
    .filter(isServiceClass)
    .filter((Class) => Class.name === name && depthOf(Class) === ancestry.depth);
  // A minifier gives many classes one name. Outside a bundle, another compiler may have made the source.
  const found =
    namesakes.find((Class) => sourceOf(Class) === ancestry.source) ??
    (isBundled && module === runtimeUrl ? undefined : namesakes[0]);
  if (found) return found;
  const inherited = `, and ${name} only inherits its \`static module\` from there. If it is in another file, give it \`static module = import.meta.url;\` too; or else write`;
  throw new TypeError(
    `It does not export ${name}${ancestry.inheritsModule ? inherited : '. Write'} \`export class ${name}\`.${EXPORT_FROM_BUNDLE}`,
  );
}
