import { appendFileSync, readFileSync } from 'node:fs';

/** What happened, in one file for all processes. Appends are atomic, so its order is the real one. */
export class Journal {
  constructor(path) {
    this.path = path;
  }

  write(type, fields) {
    const time = Number(process.hrtime.bigint() / 1_000_000n);
    appendFileSync(this.path, `${JSON.stringify({ type, ...fields, time })}\n`);
  }

  /** The events. `at` is the place of each in the order. */
  read() {
    const lines = readFileSync(this.path, 'utf8').split('\n').slice(0, -1);
    return lines.map((line, at) => ({ ...JSON.parse(line), at }));
  }

  /** Records something that is asked for, and how it settles. Gives that outcome, and never rejects. */
  async track(fields, ask) {
    this.write('sent', fields);
    let outcome;
    try {
      outcome = { ok: true, value: await ask() };
    } catch (error) {
      const code = typeof error.code === 'string' ? error.code : error.name;
      outcome = { ok: false, code: code.replace('ERR_IPCM_', ''), message: error.message };
    }
    this.write('settled', { id: fields.id, ...outcome });
    return outcome;
  }
}
