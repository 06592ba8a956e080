import { inspect } from 'node:util';
import { is, ok } from '../../harness/tools/assertions.ts';
import { range } from '../range.ts';
import { codeOf, rejectionOf } from '../rejection.ts';
import { Stage } from '../stage.ts';
import type { Trial } from '../trial.ts';

export async function test_simple_service(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const echo = await stage.start('Echo', { name: 'echo' });
  is(echo.name, 'echo', 'A service has the name that it was given');
  const id = echo.sendRequest('hello');
  is(echo.getResponse(id), undefined, 'There is no response until it has arrived');
  const response = await trial.until('The response arrives', () => echo.getResponse(id));
  is(
    [response.id, response.ok, response.value],
    [id, true, { echo: 'hello' }],
    'It echoes the request',
  );
}

export async function test_sync_request(trial: Trial): Promise<void> {
  const echo = await (await Stage.open(trial)).start('Echo');
  for (const content of ['first', new Map([[1n, new Date(0)]])]) {
    is(await echo.request(content), { echo: content }, 'An awaited request gives its reply');
  }
}

export async function test_multiple_requests(trial: Trial): Promise<void> {
  const echo = await (await Stage.open(trial)).start('Echo');
  const replies: unknown[] = [];
  for (const number of range(0, 5))
    echo.sendRequest(number, ({ value }) => replies.push([number, value]));
  await echo.awaitAllResponses();
  is(
    replies,
    range(0, 5).map((number) => [number, { echo: number }]),
    'Each callback gets its own reply, in order',
  );
}

export async function test_handle_messages_buffer(trial: Trial): Promise<void> {
  const echo = await (await Stage.open(trial)).start('Echo');
  is(await echo.call.replyAndWrite('aside'), 'reply', 'The reply arrives');
  is(
    echo.messages().map(({ from, content }) => [from, content]),
    [[echo.name, 'aside']],
    'A plain message sent before it is in messages()',
  );
  is(echo.messages(), [], 'messages() gives it once');
}

export async function test_general_messages_to_service(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [[client], echo] = await Promise.all([stage.connect('client'), stage.start('Echo')]);
  await client.send(echo.name, 'hello');
  is(
    await stage.contents(client, 1),
    [{ heard: 'hello' }],
    'A plain message reaches on_general_message',
  );
}

export async function test_request_error_generic(trial: Trial): Promise<void> {
  const throwing = await (await Stage.open(trial)).start('Throwing');
  const error = await rejectionOf(() => throwing.request('throw'));
  is(
    [error?.code, error?.message],
    ['ERR_IPCM_REMOTE', 'Internal service error'],
    'The caller sees a generic error',
  );
  ok(
    !/secret/i.test(inspect(error, { showHidden: true })),
    'It holds nothing of the real one',
    error,
  );
  is(await throwing.request('again'), 'again', 'The service goes on');
}

export async function test_request_error_detailed(trial: Trial): Promise<void> {
  const throwing = await (await Stage.open(trial)).start('Throwing', { exposeErrorDetails: true });
  const error = await rejectionOf(() => throwing.request('throw'));
  is(
    [error instanceof RangeError, error?.code, error?.message],
    [true, 'E_SECRET', 'a secret'],
    'The caller sees the real error',
  );
  is(await throwing.request('again'), 'again', 'The service goes on');
}

export async function test_intercept_errors(trial: Trial): Promise<void> {
  const throwing = await (await Stage.open(trial)).start('Throwing', { interceptErrors: true });
  is(
    await codeOf(() => throwing.request('throw')),
    'ERR_IPCM_REMOTE',
    'A handler that throws gives an error',
  );
  is(await throwing.request('again'), 'again', 'The service answers after a handler has thrown');
  await throwing.send('to a hook that throws');
  is(await throwing.request('again'), 'again', 'The service answers after a hook has thrown');
}

export async function test_reply_before_exit(trial: Trial): Promise<void> {
  const echo = await (await Stage.open(trial)).start('Echo');
  const size = 500_000;
  is(
    (await echo.call.replyAndEnd(size)).length,
    size,
    'Link.send: a reply outlives the service that sent it',
  );
  await trial.within('The service ends', echo.exited);
}

export async function test_stream(trial: Trial): Promise<void> {
  const echo = await (await Stage.open(trial)).start('Echo');
  const numbers: number[] = [];
  for await (const number of echo.stream.count(10_000)) if (numbers.push(number) === 100) break;
  is(numbers, range(0, 100), 'A stream gives its values in order');
  await trial.until(
    'Leaving the loop runs the generator’s finally',
    async () => !(await echo.call.isStreaming()),
  );
}
