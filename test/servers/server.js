import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { kinds } from './kinds.js';
import { findProgram } from './programs.js';

const NOBODY = 65534;
const LOG_CHARACTERS = 4000;

/** Why this kind of server cannot be started here, or `undefined` if it can. */
export function whyMissing(kind, { tls = false } = {}) {
  if (tls && !findProgram('openssl'))
    return 'openssl is not installed (on Debian: apt-get install openssl)';
  const { programs, debian } = kinds[kind];
  const missing = programs.find((program) => !findProgram(program));
  return missing && `${missing} is not installed (on Debian: apt-get install ${debian})`;
}

/**
 * Starts a throwaway server on a free loopback port: one of `kinds`. `args` are added to its
 * command, `config` is the text of its configuration file, and with `tls` it gets a certificate of its
 * own. End it with `remove()`.
 */
export async function startServer(kind, { password, args = [], config, tls = false } = {}) {
  const missing = whyMissing(kind, { tls });
  if (missing) throw new Error(missing);
  const server = new Server(kind, { password, args, config, port: await freePort() });
  try {
    await server.setUp();
    if (tls) await server.certify();
    await server.start();
  } catch (error) {
    await server.remove();
    throw error;
  }
  return server;
}

class Server {
  #kind;
  #settings;
  #processOptions;
  #child;
  #readyAt = 0;
  #abandon = () => {
    this.#child?.kill(this.#kind.crashSignal ?? 'SIGKILL');
    rmSync(this.#settings.folder, { recursive: true, force: true, maxRetries: 5 });
  };

  constructor(kind, settings) {
    const folder = mkdtempSync(join(tmpdir(), `ipcm-${kind}-`));
    this.#kind = kinds[kind];
    this.#settings = { ...settings, folder };
    this.#processOptions = { cwd: folder };
    if (this.#kind.refusesRoot && process.getuid?.() === 0) {
      chownSync(folder, NOBODY, NOBODY);
      Object.assign(this.#processOptions, { uid: NOBODY, gid: NOBODY });
    }
    process.on('exit', this.#abandon);
  }

  get url() {
    return this.#kind.url(this.#settings);
  }

  get folder() {
    return this.#settings.folder;
  }

  async setUp() {
    if (this.#kind.setUp) await this.#execute(this.#kind.setUp(this.#settings));
  }

  /** Makes a self-signed certificate for the loopback address, and keeps it in `certificate`. */
  async certify() {
    const { folder, port, args } = this.#settings;
    const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(folder, name));
    await this.#execute([
      ...[
        'openssl',
        'req',
        '-x509',
        '-newkey',
        'ec',
        '-pkeyopt',
        'ec_paramgen_curve:P-256',
        '-nodes',
      ],
      ...['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'],
      ...['-out', cert, '-keyout', key],
    ]);
    this.certificate = readFileSync(cert, 'utf8');
    this.#settings.args = [...args, ...this.#kind.tls({ cert, key, port })];
  }

  async #execute([program, ...args]) {
    await promisify(execFile)(findProgram(program), args, this.#processOptions);
  }

  /** Starts it again after `stop`, on the same port and data. Does nothing while it runs. */
  async start() {
    const early = this.#readyAt + (this.#kind.leastMsBetweenStarts ?? 0) - Date.now();
    if (!this.#child && early > 0) await sleep(early);
    if (this.#child) return;
    const [program, ...args] = [...this.#kind.run(this.#settings), ...this.#settings.args];
    const child = (this.#child = spawn(
      findProgram(program),
      args.map(String),
      this.#processOptions,
    ));
    let log = '';
    await new Promise((resolve, reject) => {
      const read = (text) => {
        log += text;
        if (this.#kind.ready.test(log)) resolve();
        log = log.slice(-LOG_CHARACTERS);
      };
      child.stdout.on('data', read);
      child.stderr.on('data', read);
      child.on('error', reject).on('close', () => {
        this.#child = undefined;
        reject(new Error(`${program} did not start:\n${log}`));
      });
    });
    this.#readyAt = Date.now();
    // Without this, the tests that follow show only refused connections.
    child.on('close', (code, signal) => {
      if (!child.killed) console.error(`${program} ended by itself (${signal ?? code}):\n${log}`);
    });
  }

  /** Ends the process and keeps its data. With `crash`, it gets no chance to put them in order. */
  async stop({ crash = false } = {}) {
    if (!this.#child) return;
    const { stopSignal = 'SIGTERM', crashSignal = 'SIGKILL' } = this.#kind;
    this.#child.kill(crash ? crashSignal : stopSignal);
    await once(this.#child, 'close');
  }

  /** Stops it briefly to copy its data. Gives a function that crashes it, and starts it from the copy. */
  async snapshot() {
    const { folder } = this.#settings;
    const [data, copy] = ['data', 'copy'].map((name) => join(folder, name));
    await this.stop();
    // Unlike `cpSync`, this keeps the owner.
    execFileSync('cp', ['-a', data, copy]);
    await this.start();
    return async () => {
      await this.stop({ crash: true });
      rmSync(data, { recursive: true });
      renameSync(copy, data);
      await this.start();
    };
  }

  async restart(how) {
    await this.stop(how);
    await this.start();
  }

  async remove() {
    await this.stop({ crash: true });
    process.off('exit', this.#abandon);
    this.#abandon();
  }
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}
