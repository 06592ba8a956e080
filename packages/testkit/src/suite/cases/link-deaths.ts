import { is, pass } from '../../harness/tools/assertions.ts';
import { numbersOf } from '../links/frames.ts';
import { Store } from '../links/store.ts';
import { judgeFrames } from '../links/verdict.ts';
import type { Trial } from '../trial.ts';

const DEATH_IS_REPORTED =
  'Inbox.peersChanged: the death of a holder is reported, and peers() drops it';

export async function test_link_killed_holder(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [remote, reader, bystander] = await Promise.all([
    store.remote(),
    store.connect('reader'),
    store.connect('bystander'),
  ]);
  await remote.puppet.claim(['victim']);
  const noticed = [reader, bystander].map((peer) => peer.notice('victim', (entry) => !entry));
  reader.link.watch?.('victim');
  bystander.link.watch?.();

  const series = { sender: 0, from: 0, to: 100, sizes: [16, store.fit(4000)] };
  await trial.within(
    DEATH_IS_REPORTED,
    Promise.race([noticed[0], remote.puppet.sendAndDie('reader', series)]),
  );
  await reader.catchUp();
  judgeFrames('by catchUp or take, after its sender has died', reader.frames, series);
  await trial.within(`${DEATH_IS_REPORTED}, also where it sent nothing`, noticed[1]);
  pass(DEATH_IS_REPORTED);
}

export async function test_link_writer_killed_mid_frame(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [remote, reader, next] = await Promise.all([
    store.remote(),
    store.connect('reader'),
    store.connect('next'),
  ]);
  await remote.puppet.claim(['victim']);
  const noticed = reader.notice('victim', (entry) => !entry);
  reader.link.watch?.('victim');

  // Frames larger than a socket's buffer, sent without a break, leave no moment between two of them.
  const flood = { sender: 0, from: 0, to: 500, sizes: [store.fit(700_001)] };
  await trial.within(
    'Link.send: every frame arrives',
    Promise.race([
      reader.receive((frames) => frames.length >= 2),
      remote.puppet.send('reader', flood),
    ]),
  );
  await remote.kill();
  await trial.within(DEATH_IS_REPORTED, noticed);
  await reader.catchUp();

  const arrived = { ...flood, to: Math.max(1, ...numbersOf(reader.frames, 0).map((n) => n + 1)) };
  const later = { sender: 1, from: 0, to: 5 };
  await next.send('reader', later);
  await store.expectFrames('around a writer that was killed', reader, arrived, later);
}

export async function test_link_stale_state(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const remote = await store.remote();
  await remote.puppet.claim(['reader']);
  await remote.puppet.claim(['writer']);
  await remote.puppet.send('reader', { sender: 0, from: 0, to: 3 });
  await remote.kill();

  await trial.protocol.spawn(store.place);
  const rule = 'Protocol.connect: the address of a dead holder can be taken';
  const takeOver = (address: string): ReturnType<Store['connect']> =>
    trial.until(rule, async () => {
      const claims = await Promise.allSettled([store.connect(address), store.connect(address)]);
      for (const claim of claims) {
        if (claim.status === 'rejected' && claim.reason?.code !== 'ERR_IPCM_NAME_TAKEN')
          throw claim.reason;
      }
      const won = claims.flatMap((claim) => (claim.status === 'fulfilled' ? claim.value : []));
      // Only a lease may make the heir wait.
      if (won.length > 0 || store.capabilities.scope !== 'network') {
        is(won.length, 1, `${rule}, by exactly one of two claims`);
      }
      return won[0];
    });
  const [reader, writer] = await Promise.all([takeOver('reader'), takeOver('writer')]);
  const series = { sender: 1, from: 0, to: 3 };
  await writer.send('reader', series);
  await store.expectFrames('after a death without keep, with none of the old mail', reader, series);
}

export async function test_link_idle(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [remote, near] = await Promise.all([store.remote(), store.connect('near')]);
  const series = { sender: 0, from: 0, to: 2 };
  await remote.puppet.claim(['far']);
  await remote.puppet.watch('near');
  await Promise.all([remote.puppet.send('near', series), near.send('far', series)]);
  await trial.within('Link.send: every frame arrives', remote.puppet.receive(2, 2));

  const rule = 'Link: an idle link does not keep the event loop alive';
  remote.idle();
  await trial.within(rule, remote.exited);
  pass(rule);
}
