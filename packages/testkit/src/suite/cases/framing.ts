import type { Message } from '@ipcm/runtime';
import { is, ok } from '../../harness/tools/assertions.ts';
import { range } from '../range.ts';
import { Stage } from '../stage.ts';
import type { Trial } from '../trial.ts';

export async function test_all_byte_values(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b] = await stage.connect('a', 'b');
  const contents = [Buffer.from(range(0, 256)), String.fromCharCode(...range(0, 256), 0xd800)];
  for (const content of contents) await a.send('b', content);
  is(await stage.contents(b, 2), contents, 'Link.send: every byte value arrives unchanged');
}

export async function test_empty_messages(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [a, b] = await stage.connect('a', 'b');
  const contents = ['', Buffer.alloc(0), undefined, null, {}, []];
  for (const content of contents) await a.send('b', content);
  is(await stage.contents(b, contents.length), contents, 'An empty message arrives as it was sent');
}

export async function test_huge_message(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [reader, giant, ...others] = await stage.connect('reader', 'giant', 'small-1', 'small-2');
  // 20 MiB of four-byte characters, no two stretches alike.
  const text = range(0, 1280)
    .map((n) => String.fromCodePoint(0x1f000 + n).repeat(4096))
    .join('');
  const [messages] = await Promise.all([
    stage.receive(reader, 103, trial.longPatience),
    ...['before', text, 'after'].map((content) => giant.send('reader', content)),
    ...others.map(async (other) => {
      for (const number of range(0, 50)) await other.send('reader', number);
    }),
  ]);
  const [before, huge, after] = contentsFrom('giant', messages);
  ok(huge === text, 'A message of 20 MiB arrives whole');
  ok(before === 'before' && after === 'after', 'It keeps its place among its sender’s messages');
  for (const { id } of others) {
    is(
      contentsFrom(id, messages),
      range(0, 50),
      `The messages of ${id} arrive beside it, in order`,
    );
  }
}

export async function test_many_senders(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [[reader, ...near], far] = await Promise.all([
    stage.connect('reader', ...range(0, 7).map((n) => `near-${n}`)),
    stage.start('Sender', { name: 'far' }),
  ]);
  const [messages] = await Promise.all([
    stage.receive(reader, 8 * 50),
    far.call.sendNumbers('reader', 50),
    ...near.map(async (sender) => {
      for (const number of range(0, 50)) await sender.send('reader', number);
    }),
  ]);
  const bySender = ['far', ...near.map(({ id }) => id)].map((name) => contentsFrom(name, messages));
  is(
    bySender,
    Array(8).fill(range(0, 50)),
    'Link.send: each of many senders’ messages arrive once, in order',
  );
}

export async function test_writer_dies_mid_message(trial: Trial): Promise<void> {
  const stage = (await Stage.open(trial)).needs('threads');
  const [[reader, next], writer] = await Promise.all([
    stage.connect('reader', 'next'),
    stage.start('Sender'),
  ]);
  const size = 1_000_001;
  await writer.cast.flood('reader', size);
  const messages = await stage.receive(reader, 1);
  await writer.kill();
  await next.send('reader', 'later');
  while (messages.at(-1)!.from !== 'next') messages.push(...(await stage.receive(reader, 1)));
  is(messages.pop()!.content, 'later', 'A later message is delivered');
  await reader.disconnect((unread) => messages.push(...unread));
  ok(
    messages.every(({ content }, number) => Buffer.alloc(size, number).equals(content as Buffer)),
    'No partial message is delivered',
  );
}

function contentsFrom(sender: string, messages: Message[]): unknown[] {
  return messages.filter(({ from }) => from === sender).map(({ content }) => content);
}
