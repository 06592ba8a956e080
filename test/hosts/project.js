import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { eventually } from '../../packages/runtime/test/support/outcomes.js';
import { checkout } from '../install/project.js';
import { installedNode } from '../nodes.js';

export { eventually };

/** A path within a tool's package. The checkout has some of the tools itself. */
export const toolPath = (path) =>
  [
    join(checkout, 'test/hosts/tools/node_modules', path),
    join(checkout, 'node_modules', path),
  ].find(fs.existsSync);

export const nodeOf = (version) => (version === 20 ? process.execPath : installedNode(version));

export const page = (name) => fs.readFileSync(join(checkout, 'docs', name), 'utf8');

/** The block of the page on deploying that begins with this file's name, or with this command. */
export function fromManual(start) {
  const blocks = [...page('deploying.md').matchAll(/^```\w+\n(.*?)^```/gms)].map(
    ([, code]) => code,
  );
  const block = blocks.find((code) => code.replace(/^(\/\/|#) /, '').startsWith(start));
  expect(block, `a block that begins with ${start}`).to.be.a('string');
  return block;
}

/** The file of `programs/` with this name. */
export const program = (name) =>
  fs.readFileSync(new URL(`programs/${name}`, import.meta.url), 'utf8');

const { NODE_EXTRA_CA_CERTS: _certificates, NODE_PATH: _modules, ...inherited } = process.env;

/** A folder for one test, and the processes that run in it. */
class Project {
  #running = [];

  /** `installed` says whether ipcm can be found from it. */
  constructor(files, { tools = [], installed = true } = {}) {
    const scratch = process.env.IPCM_HOSTS;
    this.folder = fs.mkdtempSync(join(scratch, installed ? 'installed' : '', 'p-'));
    this.tmp = fs.mkdtempSync(join(scratch, 't-'));
    this.write({ 'package.json': '{ "type": "module" }', ...files });
    for (const name of tools) {
      fs.mkdirSync(dirname(this.path('node_modules', name)), { recursive: true });
      fs.symlinkSync(toolPath(name), this.path('node_modules', name));
    }
  }

  path(...names) {
    return join(this.folder, ...names);
  }

  read(name) {
    return fs.existsSync(this.path(name)) ? fs.readFileSync(this.path(name), 'utf8') : '';
  }

  write(files) {
    for (const [name, text] of Object.entries(files)) {
      fs.mkdirSync(dirname(this.path(name)), { recursive: true });
      fs.writeFileSync(this.path(name), text);
    }
  }

  launch([command, ...args], env = {}) {
    const child = spawn(command, args, {
      cwd: this.folder,
      env: { ...inherited, TMPDIR: this.tmp, NO_COLOR: '1', DO_NOT_TRACK: '1', ...env },
    });
    const run = { child, stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'])
      child[name].setEncoding('utf8').on('data', (text) => (run[name] += text));
    run.ended = once(child, 'close').then(([code, signal]) => Object.assign(run, { code, signal }));
    run.printed = (pattern) =>
      eventually(() => {
        const match = pattern.exec(run.stdout);
        if (!match && 'code' in run)
          throw new Error(`It ended without ${pattern}:\n${run.stdout}${run.stderr}`);
        return match;
      });
    this.#running.push(child);
    return run;
  }

  /** What a command printed. It is a failure if the command fails. */
  async output(words, env) {
    const { code, stdout, stderr } = await this.launch(words, env).ended;
    expect(code, stdout + stderr).to.equal(0);
    return stdout;
  }

  /** The first error that a command printed. It is a failure if the command succeeds. */
  async firstError(words, env) {
    const { code, stdout, stderr } = await this.launch(words, env).ended;
    expect(code, stdout + stderr).to.equal(1);
    return /^\w*Error\b.*/m.exec(stderr)?.[0] ?? stderr;
  }

  remove() {
    fs.rmSync(this.folder, { recursive: true });
  }

  end() {
    for (const child of this.#running) child.kill('SIGKILL');
  }
}

/** Gives the function that makes projects, whose processes end with each test. */
export function useProjects() {
  const made = [];
  afterEach(() => made.splice(0).forEach((project) => project.end()));
  return (...args) => made[made.push(new Project(...args)) - 1];
}
