import type { BusOptions, Handle } from '@ipcm/runtime';
import { is } from '../../harness/tools/assertions.ts';
import type { Journal } from '../journal.ts';
import { newPlace } from '../links/store.ts';
import { range } from '../range.ts';
import { codeOf } from '../rejection.ts';
import type { Ledger } from '../services/sending.ts';
import { Stage, type StartOptions } from '../stage.ts';
import type { Trial } from '../trial.ts';

const RESTARTING = { restart: 'permanent', maxRestarts: 20, backoff: { min: 1, max: 1 } } as const;

/** A ledger under a given name on a durable bus, and what it has handled. */
async function openLedger(
  trial: Trial,
  busOptions?: BusOptions,
): Promise<{
  stage: Stage;
  journal: Journal;
  start(options?: StartOptions, on?: Stage): Promise<Handle<Ledger>>;
}> {
  const stage = (await Stage.open(trial, busOptions)).needs('durable').needs('processes');
  const journal = stage.journal();
  const start = (options?: StartOptions, on = stage): Promise<Handle<Ledger>> =>
    on.start('Ledger', { name: 'ledger', args: [journal.path], ...options });
  return { stage, journal, start };
}

function triesIn(journal: Journal): { number: number; attempt: number }[] {
  return journal.entries.flatMap((entry) => {
    const [number, attempt] = entry.split(' ').map(Number);
    return attempt === undefined ? [] : { number: number!, attempt };
  });
}

const numbersIn = (journal: Journal): number[] => triesIn(journal).map(({ number }) => number);
const firstDeliveries = (journal: Journal): number[] => [...new Set(numbersIn(journal))];
const attemptsOf = (wanted: number, journal: Journal): number[] =>
  triesIn(journal).flatMap(({ number, attempt }) => (number === wanted ? attempt : []));

function handled(trial: Trial, journal: Journal, number: number): Promise<unknown> {
  return trial.until(`Claim.keep: message ${number} is handled in the end`, () =>
    numbersIn(journal).includes(number),
  );
}

export async function test_durable_service_killed(trial: Trial): Promise<void> {
  const { journal, start } = await openLedger(trial);
  const ledger = await start(RESTARTING);
  const pids = new Set<number>();
  for (const round of range(0, 5)) {
    const numbers = range(round * 400, round * 400 + 400);
    const casts = Promise.all(
      numbers.map((number) =>
        ledger.with({ timeout: 0 }).cast.record(number, number % 400 === 200 ? 'once' : 'never'),
      ),
    );
    await Promise.all([casts, handled(trial, journal, numbers[201]!)]);
    pids.add(ledger.servicePid!);
  }
  await handled(trial, journal, 1999);
  is(pids.size, 5, 'The service was killed five times');
  is(
    firstDeliveries(journal),
    range(0, 2000),
    'Link.take: every cast is handled, and first deliveries are in order',
  );
}

export async function test_durable_sender_killed(trial: Trial): Promise<void> {
  const { stage, journal, start } = await openLedger(trial);
  const [, sender] = await Promise.all([start(), stage.start('Sender')]);
  is(
    await codeOf(() => sender.call.castAndDie('ledger', 2000)),
    'ERR_IPCM_PEER_GONE',
    'The sender is killed',
  );
  await handled(trial, journal, 2000);
  const numbers = numbersIn(journal);
  is(
    numbers,
    range(0, numbers.length),
    'Link.send: each cast that had resolved is handled once, in order',
  );
}

export async function test_durable_redelivery(trial: Trial): Promise<void> {
  const { journal, start } = await openLedger(trial);
  const ledger = await start(RESTARTING);
  await ledger.call.record(0);
  await Promise.all(
    range(1, 6).map((number) => ledger.cast.record(number, number === 3 ? 'once' : 'never')),
  );
  await handled(trial, journal, 5);
  const numbers = numbersIn(journal);
  const again = numbers.slice(numbers.indexOf(3) + 1);
  is(
    again,
    range(Math.min(again[0]!, 3), 6),
    'Link.take: unacknowledged messages come again, in their order',
  );
  is(attemptsOf(3, journal), [1, 2], 'Link.bookmark: attempt counts the tries');
}

export async function test_durable_dead_letter(trial: Trial): Promise<void> {
  const { stage, journal, start } = await openLedger(trial);
  const ledger = await start(RESTARTING);
  await Promise.all(
    range(0, 5).map((number) => ledger.cast.record(number, number === 2 ? 'always' : 'never')),
  );
  await trial.until(
    'Link.take: a message comes again after each death',
    () => attemptsOf(2, journal).length > 1,
  );
  await handled(trial, journal, 4);
  is(firstDeliveries(journal), range(0, 5), 'The messages around the guilty one are handled');
  is(attemptsOf(2, journal), [1, 2, 3], 'Link.bookmark: the guilty message is tried three times');
  const letters = await stage.bus.deadLetters();
  is(
    letters.map(({ to, attempts, call }) => ({ to, attempts, call })),
    [{ to: 'ledger', attempts: 3, call: { method: 'record', args: [2, 'always'] } }],
    'Only the guilty message becomes a dead letter',
  );

  journal.write('mended');
  await stage.bus.retryDeadLetter(letters[0]!.id);
  await trial.until('retryDeadLetter delivers it again', () => attemptsOf(2, journal).length === 4);
  is(await stage.bus.deadLetters(), [], 'It is a dead letter no more');
}

export async function test_durable_stopped_name(trial: Trial): Promise<void> {
  const { stage, journal, start } = await openLedger(trial);
  const [[client], first] = await Promise.all([stage.connect('client'), start()]);
  await first.cast.record(0);
  await handled(trial, journal, 0);
  await first.stop();
  for (const number of range(1, 4)) await client.send('ledger', number);
  await start();
  await handled(trial, journal, 3);
  is(
    numbersIn(journal),
    range(0, 4),
    'Link.close: a stopped name keeps its mailbox, less what it had handled',
  );
}

export async function test_durable_failed_call(trial: Trial): Promise<void> {
  const { journal, start } = await openLedger(trial);
  const ledger = await start(RESTARTING);
  is(
    await codeOf(() => ledger.call.record(0, 'once')),
    'ERR_IPCM_PEER_GONE',
    'The caller is told that its call failed',
  );
  await ledger.call.record(1);
  is(numbersIn(journal), [0, 1], 'That call is not run again');
}

export async function test_durable_named_route(trial: Trial): Promise<void> {
  const { route, bus: name } = newPlace(trial);
  const { stage, journal, start } = await openLedger(trial, { route, name });
  const [[client], first] = await Promise.all([stage.connect('client'), start()]);
  await first.stop();
  await client.send('ledger', 0);
  await stage.bus.shutdown();

  await start({}, await Stage.open(trial, { route, name }));
  await handled(trial, journal, 0);
  is(
    numbersIn(journal),
    [0],
    'A store at a route that the user named survives shutdown, with its mail',
  );
}
