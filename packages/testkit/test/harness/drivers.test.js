import { expect } from 'chai';
import { evaluate, runScript } from '../scripts.js';

const FILES = `import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
  setPolling(false); const log = ipc().settings + '/' + stack()[0].id + '.events';`;
const NOTE = `{ type: 'note', message: 'hello' }`;

const LOUD_DRIVER = `
  import Files from '${new URL('../../dist/harness/drivers/file-driver.js', import.meta.url)}';
  export default class Loud extends Files {
    name = 'loud';
    module = import.meta.url;
    send(hubId, event, global) { super.send(hubId, { ...event, name: event.name?.toUpperCase() }, global); }
    driverAbort(message) { console.error('driverAbort: ' + message); }
  }`;
const withLoud = (source) =>
  runScript(
    `import Loud from './loud.js'; const loud = new Loud(drivers()[0].settings); ${source}`,
    {
      'loud.js': LOUD_DRIVER,
      'child.js': `pass('quiet');`,
    },
  );

describe('harness: drivers', () => {
  const faults = {
    'a changed event': [
      `ipc().send(stack()[0].id, ${NOTE}); writeFileSync(log, readFileSync(log, 'utf8').replace('hello', 'jello'));`,
      'An event is damaged',
    ],
    'half an event': [`appendFileSync(log, '1 23 {"ty');`, 'unread or damaged event'],
    'an event of a newer format': [`appendFileSync(log, '2 0 {}\\n');`, 'format version 2'],
    'an event for a hub that is gone': [
      `ipc().addHub('a'); ipc().dropHub('a'); ipc().send('a', ${NOTE});`,
      'The hub a is gone',
    ],
    'a hub dropped with events unread': [
      `ipc().addHub('a'); ipc().send('a', ${NOTE}); ipc().dropHub('a');`,
      'unread',
    ],
    'a hub added twice': [`ipc().addHub('a'); ipc().addHub('a');`, 'added twice'],
  };
  for (const [name, [source, message]] of Object.entries(faults)) {
    it(`aborts on ${name}`, async () => {
      const run = await runScript(`${FILES} plan(1); pass(); ${source}`);
      expect(run.stderr)
        .to.match(/^IPC Fatal Error: /)
        .and.include(message);
      expect(run.stdout).to.include('Bail out!');
      expect(run).to.deep.include({ code: 255, left: [] });
    });
  }

  it('aborts when a child reports to a subtest that has ended', async () => {
    const { code, stderr } = await runScript(
      `subtest('a', () => { pass(); fork('child.js'); }); await doneTesting();`,
      {
        'child.js': `fail('late');`,
      },
    );
    expect(stderr).to.match(/^IPC Fatal Error: The hub .* is gone.*late/);
    expect(code).to.equal(255);
  });

  it('sends a global event, and word of waiting, to every hub', async () => {
    const culled = await evaluate(`(
      ipc().addHub('a'), ipc().addHub('../b'), ipc().send('a', ${NOTE}, true), ipc().waiting(),
      ['a', '../b', stack()[0].id].map((id) => ipc().cull(id).map(({ type }) => type)))`);
    expect(culled).to.eql(Array(3).fill(['note', 'waiting']));
  });

  it('uses the newest viable driver, in children too', async () => {
    const { stdout } = await withLoud(`
      addDriver(loud); addDriver({ name: 'broken', isViable: () => false });
      note(drivers().map(({ name }) => name).join(), ipc().name); fork('child.js'); await doneTesting();`);
    expect(stdout).to.include('# broken,loud,files loud\nok 1 - QUIET\n');
  });

  it('warns of a driver that comes too late, and keeps the old one', async () => {
    const { stdout, stderr } = await withLoud(`plan(1); addDriver(loud); pass(ipc().name);`);
    expect(stderr).to.include('The driver loud was added too late');
    expect(stdout).to.include('ok 1 - files');
  });

  it('calls driverAbort', async () => {
    const { code, stderr } = await withLoud(`addDriver(loud); ipc().abortTrace('broken');`);
    expect(stderr).to.match(/^IPC Fatal Error: broken\n.*main\.js.*driverAbort: broken/s);
    expect(code).to.equal(255);
  });

  it('refuses the address of a newer release', async () => {
    const { stderr } = await runScript('', {}, { env: { IPCM_HARNESS: '{"version":2}' } });
    expect(stderr).to.include('IPCM_HARNESS has format version 2');
  });
});
