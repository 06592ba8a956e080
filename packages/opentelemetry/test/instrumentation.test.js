import { spawn } from 'node:child_process';
import { hasSubscribers } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { IpcmInstrumentation } from '@ipcm/opentelemetry';
import { SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { expect } from 'chai';
import { describeWithServer } from '../../../test/servers/index.js';

const program = (name) => new URL(`programs/${name}.js`, import.meta.url);

/** Runs a program with the SDK preloaded, and gives the `spans` or `metrics` that it has exported. */
async function run(name, wanted, options = {}) {
  const cwd = mkdtempSync(join(tmpdir(), 'traces-'));
  try {
    const args = ['--import', program('tracing').href, fileURLToPath(program(name))];
    const env = { ...process.env, MEASURES: wanted === 'metrics' ? '1' : '' };
    const child = spawn(process.execPath, [...args, JSON.stringify(options)], { cwd, env });
    const [stdout, stderr, [code, signal]] = await Promise.all([
      child.stdout.toArray(),
      child.stderr.toArray(),
      once(child, 'close'),
    ]);
    expect(signal ?? code, stderr.join('')).to.be.oneOf([0, 'SIGTERM']);
    const lines = readFileSync(join(cwd, wanted), 'utf8').trim().split('\n');
    return { stdout: stdout.join(''), [wanted]: lines.map(JSON.parse) };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

function outline(spans, parent, indent = '') {
  return spans
    .filter((span) => span.parent === parent)
    .sort((a, b) => a.name.localeCompare(b.name))
    .flatMap((span) => [
      `${indent}${SpanKind[span.kind]} ${span.name}${span.status.code === SpanStatusCode.ERROR ? ` ${span.attributes['error.type']}` : ''}`,
      ...outline(spans, span.spanId, `${indent} `),
    ]);
}

async function expectOneTrace(options, processes) {
  const { spans, stdout } = await run('shop', 'spans', options);
  expect(outline(spans, undefined)).to.eql([
    'CLIENT GET',
    ' SERVER GET',
    '  CLIENT front/order',
    '   SERVER front/order',
    '    PRODUCER back/audit',
    '     CONSUMER back/audit',
    '      INTERNAL in cast',
    '    CLIENT back/fail ERR_IPCM_REMOTE',
    '     SERVER back/fail RangeError',
    '    CLIENT back/rows',
    '     SERVER back/rows',
    '      INTERNAL in second step',
    '    CLIENT pool/aborted',
    '    CLIENT pool/hash',
    '     SERVER pool/hash',
    '      INTERNAL in task',
  ]);
  expect(new Set(spans.map((span) => span.traceId))).to.have.length(1);
  expect(new Set(spans.map((span) => span.pid))).to.have.length(processes);
  const { attributes } = spans.find(
    ({ name, kind }) => name === 'front/order' && kind === SpanKind.SERVER,
  );
  expect(attributes).to.include({ 'rpc.system.name': 'ipcm', 'rpc.method': 'front/order' });
  expect(attributes['ipcm.mailbox.wait']).to.be.above(0);
  expect(stdout, 'meta').to.equal('{}\n');
}

describe('IpcmInstrumentation', () => {
  it('makes one trace over three processes', () => expectOneTrace({}, 3));
  for (const runIn of ['thread', 'inline'])
    it(`makes one trace in one process (${runIn})`, () => expectOneTrace({ runIn }, 1));

  it('follows calls and casts through entities, and so does meta', async () => {
    const { spans, stdout } = await run('check-out', 'spans');
    expect(outline(spans, undefined)).to.eql([
      'CLIENT carts/checkOut',
      ' SERVER carts/checkOut',
      '  CLIENT carts/look',
      '   SERVER carts/look',
      '  PRODUCER carts/reserve',
      '   CONSUMER carts/reserve',
      '    INTERNAL in entity',
      '    PRODUCER mailer/send',
      '     CONSUMER mailer/send',
      '      INTERNAL in service',
    ]);
    expect(stdout).to.equal('{"user":"ann"}\n');
  });

  it('measures calls, errors, the mailbox, restarts and dead letters, also at a signal', async () => {
    const { metrics } = await run('trouble', 'metrics');
    const most = (name, method) =>
      Math.max(
        ...metrics
          .filter((point) => point.name === name && point.attributes['rpc.method'] === method)
          .map((point) => point.value),
      );
    expect(most('ipcm.mailbox.depth')).to.equal(3);
    expect(most('ipcm.restarts')).to.equal(1);
    expect(most('ipcm.dead_letters')).to.equal(1);
    expect(most('ipcm.errors', 'back/fail')).to.equal(1);
    expect(most('ipcm.errors', '_OTHER')).to.equal(1);
    expect(most('ipcm.errors', 'back/audit')).to.equal(-Infinity);
    expect(most('ipcm.calls', 'back/audit')).to.equal(1);
    expect(most('ipcm.mailbox.wait.duration', 'back/audit')).to.equal(1);
    expect(most('rpc.server.call.duration', 'back/audit')).to.equal(1);
    expect(most('rpc.client.call.duration', 'back/audit')).to.equal(2);
  });

  it('listens only while it is enabled, as an ES module and as CommonJS', () => {
    const twin = createRequire(import.meta.url)('../dist/cjs/index.js');
    for (const Class of [IpcmInstrumentation, twin.IpcmInstrumentation]) {
      const instrumentation = new Class({ enabled: false });
      expect(instrumentation.instrumentationName).to.equal('@ipcm/opentelemetry');
      expect(hasSubscribers('ipcm:handler:start')).to.equal(false);
      instrumentation.enable();
      expect(hasSubscribers('ipcm:handler:start')).to.equal(true);
      instrumentation.disable();
      expect(hasSubscribers('ipcm:handler:start')).to.equal(false);
    }
  });
});

describeWithServer('IpcmInstrumentation on Redis', 'redis', { shareable: true }, (server) => {
  it('makes one trace over three processes', () =>
    expectOneTrace({ protocol: 'redis', route: server.url, name: `traces${process.pid}` }, 3));
});
