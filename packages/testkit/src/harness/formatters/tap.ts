import { type AssertionEvent, explain, type HarnessEvent } from '../event.ts';
import type { Output } from '../output.ts';
import { linesOf, oneLine } from '../text.ts';
import { type Formatter, indented } from './formatter.ts';

export const tap: Formatter = {
  name: 'tap',
  // `prove` refuses version 14, and readers of 14 understand subtests under 13 too.
  start: (output) => output.stdout('TAP version 13'),
  write,
};

function write(event: HarnessEvent, output: Output): void {
  switch (event.type) {
    case 'assertion':
      return writeAssertion(event, output);
    case 'plan':
      return output.stdout(`1..${event.count}${directive('SKIP', event.skip)}`);
    case 'note':
      return comment(event.message, output.stdout);
    case 'diag':
      return comment(event.message, output.stderr);
    case 'bail':
      return output.stdout(`Bail out! ${escape(event.reason)}`);
  }
}

function writeAssertion(event: AssertionEvent, output: Output): void {
  const { pass, number, name, todo, skip, events } = event;
  if (events) {
    // To a reader of TAP, a failure inside a subtest fails the run even if the subtest is excused.
    const excused = todo !== undefined;
    if (!excused) output.stdout(`# Subtest: ${escape(name)}`);
    for (const inner of events) write(inner, indented(output, excused ? '#     ' : '    '));
  }
  const suffix = directive('SKIP', skip) || directive('TODO', todo);
  output.stdout(`${pass ? 'ok' : 'not ok'} ${number}${name && ` - ${escape(name)}`}${suffix}`);
  if (!pass) comment(explain(event), todo === undefined ? output.stderr : output.stdout);
}

function directive(word: string, reason: string | undefined): string {
  return reason === undefined ? '' : ` # ${word} ${escape(reason)}`.trimEnd();
}

function comment(text: string, print: (line: string) => void): void {
  // A comment that starts with this word would open a subtest.
  for (const line of linesOf(text)) print(`# ${line.replace(/^Subtest/, ' $&')}`);
}

// A `#` would start a directive, and a final `{` a buffered subtest.
function escape(text: string): string {
  return oneLine(text.replace(/[\\#]/g, '\\$&')).replace(/\{(?=\s*$)/, '\\u007b');
}
