import { is, ok } from '../../harness/tools/assertions.ts';
import { Store } from '../links/store.ts';
import { judgeFrames } from '../links/verdict.ts';
import { range } from '../range.ts';
import type { Trial } from '../trial.ts';

export async function test_link_delivery(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [reader, near, far] = await Promise.all([
    store.connect('reader'),
    store.connect('near'),
    store.puppet(),
  ]);
  await far.claim(['far']);
  const sizes = [8, 256, 30, store.fit(5000), 9, 100, 12];
  const all = [0, 1, 2].map((sender) => ({ sender, from: 0, to: 150, sizes }));
  const sending = [reader, near, far].map((sender, index) => sender.send('reader', all[index]!));
  await trial.within('Link.send: it settles', Promise.all(sending), trial.longPatience);
  await store.expectFrames('from itself and two others at once', reader, ...all);
  is(near.frames.length, 0, 'Link.send: a frame goes only to its address');
}

export async function test_link_frame_sizes(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [writer, reader, small] = await Promise.all([
    store.connect('writer'),
    store.connect('reader'),
    store.connect('small'),
  ]);
  // The edges of pipes, socket buffers and notifications.
  const edges = [256, 512, 4096, 8000, 65_536, 1 << 20].flatMap((edge) => [
    edge - 1,
    edge,
    edge + 1,
  ]);
  const sizes = [...edges, 8 << 20, 8].map((size) => store.fit(size));
  const series = { sender: 0, from: 0, to: sizes.length, sizes };
  await trial.within('Link.send: it settles', writer.send('reader', series), trial.longPatience);
  await store.expectFrames('sizes up to maxFrameBytes', reader, series);

  const frames = [
    Uint8Array.of(0),
    Uint8Array.from(range(0, 256)),
    Uint8Array.of(10),
    Uint8Array.of(10),
  ];
  for (const frame of frames) await writer.link.send('small', frame);
  await trial.within(
    'Link.send: every frame arrives, be it one byte or like the last',
    small.receive((got) => got.length >= frames.length),
  );
  ok(
    small.frames.every((frame) => frame instanceof Uint8Array),
    'Inbox.frame: a frame is a Uint8Array',
  );
  is(
    small.frames.map((frame) => [...frame]),
    frames.map((frame) => [...frame]),
    'Link.send: every byte value arrives unchanged',
  );
}

export async function test_link_departure(trial: Trial): Promise<void> {
  const store = await Store.spawn(trial);
  const [reader, writer] = await Promise.all([store.connect('reader'), store.connect('writer')]);
  const series = { sender: 0, from: 0, to: 100 };
  const noticed = reader.notice('writer', (entry) => !entry);
  reader.link.watch?.('writer');
  await writer.send('reader', series);
  await Promise.all([
    writer.close(),
    trial.within('Inbox.peersChanged: an address that is given up is reported', noticed),
  ]);
  await reader.catchUp();
  judgeFrames('by catchUp or take, after its sender has closed', reader.frames, series);
}
