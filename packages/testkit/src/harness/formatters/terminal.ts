import { styleText } from 'node:util';
import { type AssertionEvent, explain, type HarnessEvent, isFailure } from '../event.ts';
import type { Output } from '../output.ts';
import { linesOf, oneLine } from '../text.ts';
import { type Formatter, indented } from './formatter.ts';

export const terminal: Formatter = {
  name: 'terminal',
  write,
  end({ count, failed, ok }, output) {
    output.stdout('');
    output.stdout(
      ok
        ? paint('green', `Passed: ${count} of ${count}`)
        : paint('red', failed ? `Failed: ${failed} of ${count}` : 'Failed: the plan was not met'),
    );
  },
};

function write(event: HarnessEvent, output: Output): void {
  switch (event.type) {
    case 'assertion':
      return writeAssertion(event, output);
    case 'plan':
      if (event.skip !== undefined) output.stdout(paint('cyan', `- skipped: ${event.skip}`));
      return;
    case 'note':
      return linesOf(event.message).forEach((line) => output.stdout(`  ${line}`));
    case 'diag':
      return linesOf(event.message).forEach((line) => output.stderr(`  ${line}`));
    case 'bail':
      return output.stdout(paint('red', `Bailed out: ${event.reason}`));
  }
}

function writeAssertion(event: AssertionEvent, output: Output): void {
  output.stdout(headline(event));
  for (const inner of event.events ?? []) write(inner, indented(output, '  '));
  if (!isFailure(event)) return;
  for (const line of linesOf(explain({ ...event, name: '' })).slice(1)) output.stdout(line);
}

function headline({ pass, number, name, todo, skip }: AssertionEvent): string {
  const label = name || `result ${number}`;
  if (skip !== undefined) return paint('cyan', `- ${label} (skipped: ${skip})`);
  if (todo !== undefined) return paint('yellow', `${pass ? '✔' : '✘'} ${label} (to do: ${todo})`);
  return pass ? paint('green', `✔ ${label}`) : paint('red', `✘ ${label}`);
}

function paint(colour: 'green' | 'red' | 'yellow' | 'cyan', text: string): string {
  return process.stdout.hasColors?.() ? styleText(colour, oneLine(text)) : oneLine(text);
}
