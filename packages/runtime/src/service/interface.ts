import type { Refusal } from '../bus/refusal.ts';
import { didYouMean } from '../platform/options.ts';
import { HOOK_NAMES } from './hooks.ts';

const squashed = (name: string): string => name.toLowerCase().replaceAll('_', '');

function prototypeMethods(service: object): string[] {
  const names = new Map<string, boolean>();
  for (
    let level = Object.getPrototypeOf(service);
    level && level !== Object.prototype;
    level = Object.getPrototypeOf(level)
  ) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      if (!names.has(name)) names.set(name, typeof value === 'function');
    }
  }
  return [...names].flatMap(([name, isMethod]) => (isMethod ? name : []));
}

const isFunctionField = (service: object, name: string): boolean =>
  typeof Object.getOwnPropertyDescriptor(service, name)?.value === 'function';

/** The names that peers may call. Throws, with the right spelling, for a hook that is misspelled. */
export function callableMethodsOf(service: object, hooks = HOOK_NAMES): Set<string> {
  const methods = prototypeMethods(service);
  for (const name of [
    ...methods,
    ...Object.keys(service).filter((field) => isFunctionField(service, field)),
  ]) {
    if (hooks.includes(name) || name.startsWith('_')) continue;
    const meant = hooks.find((hook) => squashed(hook) === squashed(name));
    if (meant)
      throw new TypeError(`it defines ${name}, which would never run as a hook. Name it ${meant}.`);
    if (name.startsWith('on_'))
      throw new TypeError(`it defines ${name}, which is not a hook.${didYouMean(name, hooks)}`);
  }
  const callable = methods.filter(
    (name) => !hooks.includes(name) && !name.startsWith('_') && !(name in Object.prototype),
  );
  const { expose = callable } = service.constructor as { expose?: unknown };
  if (!Array.isArray(expose))
    throw new TypeError('its `static expose` must be an array of the names of methods.');
  for (const name of expose) {
    if (!callable.includes(name))
      throw new TypeError(
        `its \`static expose\` lists ${String(name)}, which is not a method that can be called.${didYouMean(String(name), callable)}`,
      );
  }
  return new Set(expose);
}

export function noSuchMethod(service: object, name: string, methods: ReadonlySet<string>): Refusal {
  const code = 'ERR_IPCM_NO_SUCH_METHOD';
  if (HOOK_NAMES.includes(name))
    return { code, why: 'that is a hook, which only the runtime calls' };
  if (!name.startsWith('_') && isFunctionField(service, name))
    return { code, why: 'that is a field which holds a function. Make it a method' };
  return { code, why: `it has no such method.${didYouMean(name, methods)}` };
}
