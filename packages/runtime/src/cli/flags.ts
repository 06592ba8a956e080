import { type Command, InvalidArgumentError } from 'commander';
import { badOption, isObject } from '../platform/options.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

export function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= MAX_TIMER_MS)
      return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${MAX_TIMER_MS}.`);
  };
}

// Both commander and JSON.parse would quote the text, which may hold a password.
function protocolOptions(text: string): unknown {
  try {
    const options: unknown = JSON.parse(text);
    if (isObject(options)) return options;
  } catch {
    // Refused below.
  }
  throw badOption(`--options takes a JSON object, such as '{"durable":true}'.`);
}

export function withBusFlags(command: Command): Command {
  return command
    .option('--bus <info>', "a bus's info string, or the id that ps shows")
    .option('--options <json>', "the protocol's options, such as TLS", protocolOptions)
    .option('--json', 'print JSON');
}
