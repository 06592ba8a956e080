import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { History } from './history.js';
import { Journal } from './journal.js';

const PROGRAM = fileURLToPath(new URL('program.js', import.meta.url));
const LIMIT_MS = 300_000;

/** Performs a run on a system, and gives the record of it. */
export async function perform(system, run) {
  const folder = mkdtempSync(join(tmpdir(), 'history-'));
  const [journal, temporary] = [new Journal(join(folder, 'journal')), join(folder, 'tmp')];
  const store = join(folder, 'state.db');
  try {
    mkdirSync(temporary);
    writeFileSync(journal.path, '');
    writeFileSync(
      join(folder, 'input.json'),
      JSON.stringify({ system: { ...system, store }, run }),
    );
    const program = spawn(process.execPath, [PROGRAM, folder], {
      env: { ...process.env, TMPDIR: temporary },
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe'],
      timeout: LIMIT_MS,
      killSignal: 'SIGKILL',
    });
    let stderr = '';
    program.stderr.setEncoding('utf8').on('data', (text) => (stderr += text));
    // Every process that it starts shares this pipe, so it closes only when none is left.
    const [code, signal] = await once(program, 'close');
    const files = readdirSync(temporary).filter((name) => !name.includes('cache'));
    journal.write('program ended', { code, signal, stderr, files });
    return new History(system, journal.read());
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
