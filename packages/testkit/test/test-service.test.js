import { setTimeout as importedTimeout } from 'node:timers';
import { scheduler, setInterval as ticks } from 'node:timers/promises';
import { Service } from '@ipcm/runtime';
import { testService } from '@ipcm/testkit';
import { expect } from 'chai';
import sinon from 'sinon';
import { rejectionOf } from '../dist/suite/rejection.js';

const HOUR = 3_600_000;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

class Reporter extends Service {
  static options = {
    runIn: 'process',
    protocol: 'sqlite',
    watchdog: 1000,
    exec: {},
    signals: ['SIGTERM'],
  };
  #seen = [];

  on_sig(signal) {
    this.#seen.push(signal);
  }

  on_peer_delta(delta) {
    this.#seen.push(delta);
  }

  seen() {
    return this.#seen;
  }

  async report(text) {
    await this.ctx.client.send('log', text);
    await this.ctx.peer('log').request(text);
    return this.ctx.peer('log').call.write(text);
  }

  async nap(ms) {
    await sleep(ms);
    return Date.now();
  }
}

describe('testService', () => {
  const realSetTimeout = setTimeout;
  let service;

  afterEach(async () => {
    await service?.stop();
    expect(setTimeout).to.equal(realSetTimeout);
  });

  it('runs every on_interval of an hour, each to the end of its call to a peer', async () => {
    class Poller extends Service {
      #total = 0;
      constructor(step) {
        super();
        this.step = step;
      }
      async on_interval() {
        this.#total += await this.ctx.peer('source').call.double(this.step);
      }
      total() {
        return this.#total;
      }
    }
    service = await testService(Poller, {
      args: [2],
      interval: 1000,
      peers: { source: { double: (n) => n * 2 } },
    });
    await service.advance(HOUR - 1);
    expect(await service.call.total()).to.equal(3599 * 4);
    await service.advance(1);
    expect(await service.call.total()).to.equal(3600 * 4);
  });

  it('drives a handler’s own timers and a call’s timeout', async () => {
    service = await testService(Reporter, { now: 0 });
    const short = service.call.nap(1000);
    const long = rejectionOf(() => service.call.nap(HOUR));
    await service.advance(2 * HOUR);
    expect(await short).to.equal(1000);
    expect(await long).to.have.property('code', 'ERR_IPCM_TIMEOUT');
  });

  it('records what the service sends, and answers with the stubs', async () => {
    const log = { write: sinon.stub().resolves('written'), handle_request() {} };
    service = await testService(Reporter, { peers: { log } });
    expect(await service.call.report('a')).to.equal('written');
    sinon.assert.calledOnceWithExactly(log.write, 'a');
    expect(service.sent).to.eql([
      { to: 'log', content: 'a' },
      { to: 'log', method: 'handle_request', args: ['a'] },
      { to: 'log', method: 'write', args: ['a'] },
    ]);
  });

  it('delivers a signal to the service alone, if it has grabbed it', async () => {
    const bystander = sinon.spy();
    process.once('SIGTERM', bystander);
    service = await testService(Reporter);
    await service.signal('SIGTERM');
    process.off('SIGTERM', bystander);
    expect(await service.call.seen()).to.eql(['SIGTERM']);
    sinon.assert.notCalled(bystander);
    expect((await rejectionOf(() => service.signal('SIGINT'))).message).to.include('not grabbed');
  });

  it('delivers peer changes', async () => {
    service = await testService(Reporter);
    await service.join('guest');
    await service.leave('guest');
    expect(await service.call.seen()).to.eql([
      { joined: ['guest'], left: [] },
      { joined: [], left: ['guest'] },
    ]);
  });

  it('stops a service whose clean-up waits on a timer and a peer', async () => {
    class Tidy extends Service {
      async on_cleanup() {
        await sleep(10);
        await this.ctx.peer('log').call.write('bye');
      }
    }
    service = await testService(Tidy, { peers: { log: { write() {} } } });
    await service.stop();
    expect(service.sent).to.eql([{ to: 'log', method: 'write', args: ['bye'] }]);
  });

  it('drives the timers that a service imports', async () => {
    class Importer extends Service {
      #fired = [];
      on_start() {
        const began = process.hrtime.bigint();
        const note = (kind) =>
          this.#fired.push([kind, Number(process.hrtime.bigint() - began) / 1e6]);
        importedTimeout(() => note('timeout'), HOUR);
        void scheduler.wait(2 * HOUR).then(() => note('wait'));
        const hours = ticks(3 * HOUR)[Symbol.asyncIterator]();
        void hours.next().then(() => note('tick'));
      }
      fired() {
        return this.#fired;
      }
    }
    service = await testService(Importer);
    await service.advance(3 * HOUR);
    expect(await service.call.fired()).to.eql([
      ['timeout', HOUR],
      ['wait', 2 * HOUR],
      ['tick', 3 * HOUR],
    ]);
  });

  it('puts the real clock back when the start fails', async () => {
    class Broken extends Service {
      on_start() {
        throw new Error('no disk');
      }
    }
    expect((await rejectionOf(() => testService(Broken))).cause.message).to.equal('no disk');
  });
});
