import { ok } from '../../harness/tools/assertions.ts';
import { range } from '../range.ts';
import { frameOf, headerOf, numbersOf, type Series } from './frames.ts';

const EXAMPLES_SHOWN = 5;

/** Asserts that these frames are exactly these series, and says in which way they are not. */
export function judgeFrames(when: string, frames: readonly Uint8Array[], ...all: Series[]): void {
  const cut: string[] = [];
  const changed: string[] = [];
  for (const frame of frames) {
    const { sender, number } = headerOf(frame);
    const series = all.find((s) => s.sender === sender && number >= s.from && number < s.to);
    const sent = series && frameOf(series, number);
    if (!sent) changed.push(`A frame of ${frame.length} bytes is none of those expected.`);
    else if (frame.length !== sent.length)
      cut.push(`Frame ${number} has ${frame.length} of ${sent.length} bytes.`);
    else if (Buffer.compare(frame, sent) !== 0) changed.push(`Frame ${number} has other bytes.`);
  }

  const lost: string[] = [];
  const repeated: string[] = [];
  const overtaken: string[] = [];
  for (const { sender, from, to } of all) {
    const seen = new Set<number>();
    let highest = -1;
    for (const number of numbersOf(frames, sender)) {
      if (seen.has(number)) repeated.push(`Frame ${number} of sender ${sender} came again.`);
      else if (number < highest)
        overtaken.push(`Frame ${number} of sender ${sender} came after ${highest}.`);
      seen.add(number);
      highest = Math.max(highest, number);
    }
    const missing = range(from, to).filter((number) => !seen.has(number));
    lost.push(...missing.map((number) => `Frame ${number} of sender ${sender} is missing.`));
  }

  const rules = {
    'every frame arrives': lost,
    'a frame arrives once': repeated,
    'frames arrive in the order sent': overtaken,
    'a frame arrives whole': cut,
    'a frame arrives unchanged, and stays so': changed,
  };
  for (const [rule, breaches] of Object.entries(rules)) {
    ok(breaches.length === 0, `Link.send: ${rule} (${when})`, ...breaches.slice(0, EXAMPLES_SHOWN));
  }
}
