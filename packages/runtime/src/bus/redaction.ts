import { unescape } from 'node:querystring';
import { inspect } from 'node:util';
import { type Inbox, IpcmError, type Link, type Place, type Protocol } from '@ipcm/protocol-base';
import { withoutSecrets } from './info.ts';

const SECRET_NAME = /pass|pwd|secret|token/i;
const MAX_CAUSES = 8;
const EVERYTHING = { depth: MAX_CAUSES, showHidden: true, maxStringLength: null };
const LINK_METHODS = [
  'send',
  'peers',
  'setNote',
  'notes',
  'close',
  'catchUp',
  'take',
  'ack',
  'watch',
] as const;

type Redact = <T>(thrown: T) => T;

/** Every spelling of a place's passwords, longest first. */
function secretsOf({ route, options }: Place): string[] {
  const secrets = Object.entries(options).flatMap(([name, value]) =>
    SECRET_NAME.test(name) && typeof value === 'string' ? value : [],
  );
  for (const url of route.includes('://') ? route.split(/,\s*(?=\w+:\/\/)/) : []) {
    // An unescaped password may hold any character, and a lone user name may be a token.
    const [, login = ''] = /:\/\/(.*)@/s.exec(url) ?? [];
    if (login.includes(':')) secrets.push(login.slice(login.indexOf(':') + 1));
    else if (!withoutSecrets(url).includes('@')) secrets.push(login);
    for (const [, name, value] of url.matchAll(/[?&]([^=&]*)=([^&]*)/g)) {
      if (SECRET_NAME.test(name!)) secrets.push(value!);
    }
    // As a driver may print it after parsing.
    if (URL.canParse(url)) secrets.push(new URL(url).password);
  }
  const spellings = secrets
    .flatMap((secret) => [secret, unescape(secret)])
    .flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      encodeURIComponent(secret.toWellFormed()),
    ]);
  return [...new Set(spellings)].filter(Boolean).sort((a, b) => b.length - a.length);
}

/** An error that holds a secret anywhere is replaced by a copy of its texts, code and causes. */
function redactorOf(secrets: readonly string[]): Redact {
  const mask = (text: string): string =>
    secrets.reduce((rest, secret) => rest.replaceAll(secret, '***'), text);

  function copy(thrown: unknown, depth: number): unknown {
    if (typeof thrown !== 'object' || thrown === null)
      return typeof thrown === 'string' ? mask(thrown) : thrown;
    const { name, message, stack, code, cause, errors } = thrown as AggregateError & IpcmError;
    const text = mask(typeof message === 'string' ? message : inspect(thrown));
    const options =
      cause === undefined || depth === 0 ? undefined : { cause: copy(cause, depth - 1) };
    const error =
      thrown instanceof IpcmError ? new IpcmError(code, text, options) : new Error(text, options);
    for (const [key, value] of Object.entries(thrown)) {
      if (typeof value === 'object' || typeof value === 'function') continue;
      Reflect.set(error, key, key === 'code' ? value : copy(value, 0));
    }
    if (typeof name === 'string') error.name = name;
    if (typeof stack === 'string') error.stack = mask(stack);
    if (Array.isArray(errors) && depth > 0)
      Object.assign(error, { errors: errors.map((each) => copy(each, depth - 1)) });
    return error;
  }

  return <T>(thrown: T): T => {
    const shown = inspect(thrown, EVERYTHING);
    return secrets.some((secret) => shown.includes(secret))
      ? (copy(thrown, MAX_CAUSES) as T)
      : thrown;
  };
}

/** A result that is no promise stays so, which is how `send` says that it is done. */
function guard<T>(redact: Redact, call: () => T): T {
  try {
    const result = call();
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return result;
    return Promise.resolve(result).catch((error: unknown) => Promise.reject(redact(error))) as T;
  } catch (error) {
    throw redact(error);
  }
}

function redactingLink(link: Link, redact: Redact): Link {
  const methods = LINK_METHODS.filter((name) => link[name]).map((name) => [
    name,
    (...args: unknown[]) => guard(redact, () => Reflect.apply(link[name]!, link, args)),
  ]);
  return { ...Object.fromEntries(methods), bookmark: link.bookmark };
}

/** The protocol, with the place's passwords taken out of all that it throws or reports. */
export function redacting(protocol: Protocol, place: Place): Protocol {
  const secrets = secretsOf(place);
  if (secrets.length === 0) return protocol;
  const redact = redactorOf(secrets);
  const { name, module, capabilities } = protocol;
  return {
    ...{ name, module, capabilities },
    spawn: (at) => guard(redact, () => protocol.spawn(at)),
    unspawn: (at) => guard(redact, () => protocol.unspawn(at)),
    async connect(at, claim, inbox) {
      const redacted: Inbox = {
        ...inbox,
        warn: (error) => inbox.warn(redact(error)),
        lost: (error) => inbox.lost(redact(error)),
      };
      return redactingLink(
        await guard(redact, () => protocol.connect(at, claim, redacted)),
        redact,
      );
    },
  };
}
