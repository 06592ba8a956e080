import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, mkdtempSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { serialize } from 'node:v8';
import { ADDRESS_VARIABLE } from '../../harness/address.ts';
import { failure, type HarnessEvent } from '../../harness/event.ts';
import { LocalHub } from '../../harness/hub.ts';
import { CASE_VARIABLE, type Job } from './job.ts';
import { loaderFlags } from './node-flags.ts';

export interface CaseResult {
  readonly pass: boolean;
  readonly events: readonly HarnessEvent[];
  /** The end of what the case and its children printed. */
  readonly output: string;
}

const MAIN = fileURLToPath(new URL('case-main.js', import.meta.url));
const OUTPUT_KEPT = 4000;
// A case watches its own time limit and cleans up. This is for one that cannot.
const GRACE_FACTOR = 1.25;

/** Runs one case in a new process, with a temporary directory of its own. */
export async function runCase(job: Job, name: string): Promise<CaseResult> {
  // The usual directory on macOS leaves too little of a socket path's 103 bytes.
  const home = mkdtempSync(join(process.platform === 'darwin' ? '/tmp' : tmpdir(), 'ipcm-'));
  try {
    mkdirSync(join(home, 't'));
    writeFileSync(join(home, 'events'), '');
    const ending = await execute(job, name, home);
    const output = readFileSync(join(home, 'output'), 'utf8').slice(-OUTPUT_KEPT);
    return { ...judge(home, ending), output };
  } finally {
    rmSync(home, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** Gives how the process ended, unless that was with code 0. */
async function execute(job: Job, name: string, home: string): Promise<string | undefined> {
  // A file, because a leaked process would hold a pipe open.
  const output = openSync(join(home, 'output'), 'a');
  const temporary = join(home, 't');
  const child = spawn(process.execPath, [...loaderFlags(), MAIN, name, join(home, 'events')], {
    stdio: ['pipe', output, output],
    env: {
      ...process.env,
      TMPDIR: temporary,
      TEMP: temporary,
      [ADDRESS_VARIABLE]: '',
      [CASE_VARIABLE]: name,
    },
    timeout: Math.ceil(job.timeout * GRACE_FACTOR),
    killSignal: 'SIGKILL',
  });
  closeSync(output);
  // If it dies before it has read this, its exit says more than the broken pipe would.
  child.stdin!.on('error', () => {}).end(serialize(job));
  const [code, signal] = await once(child, 'exit');
  if (child.killed) return `It was killed at its time limit of ${job.timeout} ms.`;
  return code === 0 ? undefined : `It ended with ${signal ?? `exit code ${code}`}.`;
}

function judge(home: string, ending: string | undefined): Omit<CaseResult, 'output'> {
  const events: HarnessEvent[] = [];
  const hub = new LocalHub('subtest', (event) => events.push(event));
  hub.planImplied = true;
  const lines = readFileSync(join(home, 'events'), 'utf8').split('\n').slice(0, -1);
  const reported = lines.map((line): HarnessEvent => JSON.parse(line));
  const plan = reported.find((event) => event.type === 'plan');

  for (const event of reported) {
    if (event.type === 'bail') hub.send(failure('The case runs to its end', event.reason));
    else if (event !== plan) hub.send(event);
  }
  if (!plan || (ending && hub.failed === 0)) {
    hub.send(failure('The case runs to its end', ending ?? 'Its process exited before that.'));
  }
  const left = readdirSync(join(home, 't'), { recursive: true });
  if (left.length > 0 && hub.failed === 0) {
    hub.send(failure('Protocol.unspawn: no file is left behind', left.slice(0, 20).join('\n')));
  }
  if (plan?.skip !== undefined && hub.count === 0) hub.send(plan);
  return { pass: hub.finish(), events };
}
