import {
  appendFileSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { devNull, tmpdir } from 'node:os';
import { join } from 'node:path';
import { spawnBus, start, supervise } from '@ipcm/runtime';
import sinon from 'sinon';
import { eventually } from './outcomes.js';

export const PLACEMENTS = ['process', 'thread', 'inline'];
export const ISOLATED = ['process', 'thread'];

/** Registers the same tests for each placement. */
export function inEach(placements, title, define) {
  for (const runIn of placements)
    describe(`${title} (${runIn})`, () => define(useStage({ runIn }), runIn));
}

/** What a test needs around its services. All of it is removed after each test. */
export function useStage(defaults = {}) {
  let undo;
  const quiet = (options) => {
    const runIn = options.runIn ?? 'process';
    return runIn === 'inline'
      ? options
      : { redirect: { stdout: devNull, stderr: stage.path('stderr') }, ...options };
  };
  const keep = (thing, end) => (undo.push(() => end(thing)), thing);
  const read = (name) =>
    existsSync(stage.path(name)) ? readFileSync(stage.path(name), 'utf8') : '';
  const stage = {
    path: (...names) => join(stage.folder, ...names),
    write: (name, text) => (writeFileSync(stage.path(name), text), stage.path(name)),
    start: async (service, options) =>
      keep(await start(service, quiet({ ...defaults, ...options })), (handle) => handle.kill()),
    supervise: async (options) => keep(await supervise(options), (tree) => tree.kill()),
    bus: async (options) => keep(await spawnBus(options), (bus) => bus.shutdown()),
    after: (end) => void undo.push(end),
    /** What this process and the services have written to stderr. */
    log: () => read('stderr'),
    /** The lines that services have written to the file `journal`. */
    lines: () => read('journal').split('\n').slice(0, -1),
    line: (wanted) => eventually(() => stage.lines().includes(wanted)),
    get journal() {
      return stage.path('journal');
    },
  };
  beforeEach(() => {
    stage.folder = mkdtempSync(join(tmpdir(), 'stage-'));
    const stderr = sinon
      .stub(process.stderr, 'write')
      .callsFake((text) => (appendFileSync(stage.path('stderr'), text), true));
    undo = [() => rmSync(stage.folder, { recursive: true, force: true }), () => stderr.restore()];
  });
  afterEach(async () => {
    for (const end of undo.reverse()) await end();
  });
  return stage;
}
