import { fork } from 'node:child_process';
import { installedNode } from '../../test/nodes.js';

const STEP_LIMIT_MS = 300_000;

// Node reads these certificates at every start, which would hide a part of the difference in start-up.
const { NODE_EXTRA_CA_CERTS, ...env } = process.env;

/** A process that runs one contender, so that no other shares its heap or its compiled code. */
export class Driver {
  #child;
  #step;
  #exited;

  /** `node` is the major version of another Node than this one. */
  constructor(node) {
    this.#child = fork(new URL('driver-main.js', import.meta.url), {
      env,
      execPath: node && installedNode(node),
      // An older V8 cannot read what a newer one has serialized.
      serialization: node ? 'json' : 'advanced',
      // Whatever a contender prints must stay out of the report.
      stdio: ['ignore', process.stderr, process.stderr, 'ipc'],
    });
    this.#exited = new Promise((resolve) => this.#child.on('exit', resolve));
    const fail = (error) => this.#step?.reject(error);
    this.#child
      .on('message', ({ value, error }) =>
        error ? fail(new Error(error)) : this.#step.resolve(value),
      )
      .on('exit', (code, signal) => fail(new Error(`Its process ended with ${signal ?? code}.`)))
      .on('error', fail);
  }

  get pid() {
    return this.#child.pid;
  }

  prepare(entry) {
    return this.#ask('prepare', entry);
  }

  /** Gives one figure for each measure. */
  round(ms) {
    return this.#ask('round', ms);
  }

  async close() {
    await this.#ask('close');
    this.#child.disconnect();
    await this.#exited;
  }

  async kill() {
    this.#child.kill('SIGKILL');
    await this.#exited;
  }

  #ask(step, argument) {
    let timer;
    return new Promise((resolve, reject) => {
      const late = () => reject(new Error(`Its ${step} step took over ${STEP_LIMIT_MS} ms.`));
      timer = setTimeout(late, STEP_LIMIT_MS);
      this.#step = { resolve, reject };
      this.#child.send({ step, argument });
    }).finally(() => clearTimeout(timer));
  }
}
