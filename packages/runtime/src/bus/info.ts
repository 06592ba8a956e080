import { type Capabilities, newerFormat } from '@ipcm/protocol-base';
import { badOption } from '../platform/options.ts';

const VERSION = 1;
// These servers have no tokens, and cannot be joined without the user's name.
const NAMES_ITS_USER = /^(postgres(ql)?|mysql|mariadb):/;

/** What an `info` string says. It is JSON, and holds no secret. */
export interface BusFacts {
  readonly protocol: string;
  /** Where a protocol that was not given by name can be loaded. */
  readonly module?: string;
  readonly route: string;
  readonly name?: string;
  /** `'json'`, `'v8'`, or the URL of a user's serializer. */
  readonly serializer?: string;
  readonly maxMessageBytes?: number;
  /** Those that depend on the options or the server. */
  readonly capabilities?: Partial<Capabilities>;
}

/** A route without its password, be that before the host or in the query. */
export function withoutSecrets(route: string): string {
  if (!route.includes('://')) return route;
  // A lone user name may be a token, and an unescaped password may hold any character.
  return route
    .split(/,(?=\w+:\/\/)/)
    .map((url) =>
      url
        .replace(/(?<=[?&])[^=&]*(pass|pwd|secret|token|auth|key|cred)[^=&]*=[^&]*&?/gi, '')
        .replace(/[?&]$/, '')
        .replace(/(?<=:\/\/)(?:([^:@/]*):.*|[^/]*)@/s, (login, user) =>
          user === undefined && NAMES_ITS_USER.test(url) ? login : user ? `${user}@` : '',
        ),
    )
    .join();
}

export function writeInfo(facts: BusFacts): string {
  return JSON.stringify({ ipcm: VERSION, ...facts, route: withoutSecrets(facts.route) });
}

export function readInfo(info: unknown): BusFacts {
  let facts: (BusFacts & { ipcm: number }) | undefined;
  try {
    facts = JSON.parse(info as string);
  } catch {
    // Refused below.
  }
  if (facts && facts.ipcm > VERSION) throw newerFormat('This bus info', facts.ipcm, VERSION);
  if (
    facts?.ipcm === VERSION &&
    typeof facts.protocol === 'string' &&
    typeof facts.route === 'string'
  )
    return facts;
  throw badOption('Expected a Bus, or the string in `bus.info`, `handle.info` or `ctx.info`.');
}
