import { unescape } from 'node:querystring';
import { inspect } from 'node:util';
import { ok } from '../../harness/tools/assertions.ts';
import { rejectionOf } from '../rejection.ts';
import type { Trial } from '../trial.ts';
import { Relay } from './relay.ts';
import { newPlace, Store } from './store.ts';

// A shorter one, such as `guest`, may be in a message as a plain word.
const DISTINCT_PASSWORD_LENGTH = 10;

/** Skips the case unless the protocol has a server that a relay can stand in front of. */
export async function startRelay(trial: Trial): Promise<Relay> {
  if (trial.protocol.capabilities.scope !== 'network') trial.skip('needs the scope network');
  const { route } = newPlace(trial);
  const url = URL.canParse(route) ? new URL(route) : undefined;
  if (!url?.port) return trial.skip('needs a route that is a URL with one host and its port');
  const relay = await Relay.start(route);
  trial.defer(() => relay.close());
  return relay;
}

/** One bus, reached both directly and through a relay. */
export async function spawnBehindRelay(
  trial: Trial,
): Promise<{ relay: Relay; near: Store; far: Store }> {
  const relay = await startRelay(trial);
  const near = await Store.spawn(trial);
  const far = near.at(relay.url);
  const error = await rejectionOf(() => trial.protocol.spawn(far.place));
  if (error) trial.skip('the server refuses a relay, as it does when a certificate names its host');
  return { relay, near, far };
}

export function judgeSecrecy(errors: readonly unknown[], route: string): void {
  const { password } = new URL(route);
  const forms = [password, unescape(password)].map((form) =>
    form.length < DISTINCT_PASSWORD_LENGTH ? `:${form}@` : form,
  );
  const everything = inspect(errors, {
    depth: null,
    showHidden: true,
    maxStringLength: null,
    maxArrayLength: null,
  });
  ok(
    !password || !forms.some((form) => everything.includes(form)),
    'Place.route: no error or warning holds its password, in a message, field or cause',
  );
}
