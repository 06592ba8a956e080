import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { execute } from '../scripts.js';

const command = fileURLToPath(new URL('../../bin/ipcm-testkit.js', import.meta.url));

function runWith(fault, cases, ...flags) {
  const protocol = new URL(`faulty-protocol.js?${fault}`, import.meta.url).href;
  return execute(process.execPath, [
    command,
    protocol,
    '--only',
    `^(${cases.join('|')})$`,
    ...flags,
  ]);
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
    const { code, stdout, stderr } = await runWith('none', cases);
    expect(stdout.match(/^(not )?ok .*/gm), stderr).to.eql(
      cases.map((name, index) => `ok ${index + 1} - ${name}`),
    );
    expect(code).to.equal(0);
  });

  for (const [fault, name, rule, flags = []] of faults) {
    it(`catches in ${name} a protocol that ${fault.replaceAll('-', ' ')}`, async () => {
      const { code, stdout } = await runWith(fault, [name], ...flags);
      expect(stdout).to.match(new RegExp(`^ +not ok .*${rule}`, 'm'));
      expect(stdout).to.include(`\nnot ok 1 - ${name}\n1..1\n`);
      expect(code).to.equal(1);
    });
  }
});
