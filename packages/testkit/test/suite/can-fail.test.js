import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { describeWithServer } from '../../../../test/servers/index.js';
import { execute } from '../scripts.js';

const command = fileURLToPath(new URL('../../bin/ipcm-testkit.js', import.meta.url));

function runWith(module, cases, ...flags) {
  const protocol = new URL(module, import.meta.url).href;
  return execute(process.execPath, [
    command,
    protocol,
    '--only',
    `^(${cases.join('|')})$`,
    ...flags,
  ]);
}

function expectToCatch({ code, stdout }, name, rule) {
  expect(stdout).to.match(new RegExp(`^ +not ok .*${rule}`, 'm'));
  expect(stdout).to.include(`\nnot ok 1 - ${name}\n1..1\n`);
  expect(code).to.equal(1);
}

describe('the suite can fail', () => {
  // A fault that shows only as silence is given little time. Slowness cannot make such a case pass.
  const IMPATIENT = ['--timeout', '18000'];
  const faults = [
    ['drops', 'test_link_delivery', 'every frame arrives'],
    ['duplicates', 'test_link_delivery', 'a frame arrives once'],
    ['reorders', 'test_link_delivery', 'frames arrive in the order sent'],
    ['truncates', 'test_link_delivery', 'a frame arrives whole'],
    ['corrupts', 'test_link_delivery', 'a frame arrives unchanged'],
    [
      'hides-departures',
      'test_link_departure',
      'an address that is given up is reported',
      IMPATIENT,
    ],
    ['allows-a-name-twice', 'test_link_racing_claims', 'exactly one wins'],
    ['loses-suspended-mail', 'test_link_suspension', 'during a suspension is kept'],
    ['leaves-files', 'test_link_unspawn', 'no file is left behind'],
    ['holds-the-event-loop', 'test_link_idle', 'does not keep the event loop alive', IMPATIENT],
    ['forgets-the-dead', 'test_link_durable_mail', 'the address of a dead holder is suspended'],
    ['forgets-bookmarks', 'test_link_take_and_ack', 'the last one of the earlier holder'],
    ['ignores-acks', 'test_link_take_and_ack', 'exactly the unacknowledged frames come again'],
    ['removes-on-take', 'test_link_durable_mail', 'unacknowledged mail survives'],
    ['redelivers-backwards', 'test_link_take_and_ack', 'come again, in their order'],
    ['forgets-bookmarks', 'test_durable_redelivery', 'attempt counts the tries'],
  ];

  it('passes the wrapped protocol without a fault', async () => {
    const cases = [...new Set(faults.map(([, name]) => name))].sort();
    const { code, stdout, stderr } = await runWith('faulty-protocol.js', cases);
    expect(stdout.match(/^(not )?ok .*/gm), stderr).to.eql(
      cases.map((name, index) => `ok ${index + 1} - ${name}`),
    );
    expect(code).to.equal(0);
  });

  for (const [fault, name, rule, flags = []] of faults) {
    it(`catches in ${name} a protocol that ${fault.replaceAll('-', ' ')}`, async () => {
      expectToCatch(await runWith(`faulty-protocol.js?${fault}`, [name], ...flags), name, rule);
    });
  }
});

describeWithServer(
  'the suite can fail on a network',
  'redis',
  { password: 'open sesame' },
  (server) => {
    const OPTIONS = JSON.stringify({ leaseMs: 1000, connectTimeoutMs: 2000 });
    const IMPATIENT = ['--timeout', '20000'];
    const run = (fault, name, flags = []) =>
      runWith(
        `faulty-network-protocol.js?${fault}`,
        [name],
        '--route',
        server.url,
        '--options',
        OPTIONS,
        ...flags,
      );
    const faults = [
      ['dies-with-its-connection', 'test_network_reconnect', 'Nothing throws'],
      ['drops-a-frame-after-a-break', 'test_network_reconnect', 'loses no frame'],
      ['reorders-after-a-break', 'test_network_reconnect', 'in the order sent'],
      ['warns-with-the-password', 'test_network_reconnect', 'holds its password'],
      ['throws-what-its-driver-throws', 'test_network_unreachable', 'throw ERR_IPCM_UNREACHABLE'],
      ['throws-the-password', 'test_network_unreachable', 'holds its password'],
    ];
    // Each of these waits out a time limit.
    const silentFaults = [
      ['has-no-lease', 'test_network_lease', 'when its lease ends', IMPATIENT],
      ['hides-its-loss', 'test_network_lease', 'is told so', IMPATIENT],
      ['hides-its-revival', 'test_network_revival', 'says that it is back', ['--timeout', '30000']],
      [
        'waits-for-its-server-to-close',
        'test_network_close',
        'it ends while',
        ['--timeout', '12000'],
      ],
    ];
    if (process.env.IPCM_TEST_WHOLE_SUITE) faults.push(...silentFaults);

    it('passes a protocol that tells of its revival only by the code of a warning', async () => {
      const { stdout } = await run('warns-of-its-revival', 'test_network_revival');
      expect(stdout).to.match(/^ok 1 - test_network_revival$/m);
    });

    for (const [fault, name, rule, flags] of faults) {
      it(`catches in ${name} a protocol that ${fault.replaceAll('-', ' ')}`, async () => {
        expectToCatch(await run(fault, name, flags), name, rule);
      });
    }
  },
);
