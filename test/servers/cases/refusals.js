import { inspect } from 'node:util';
import { expect } from 'chai';
import { startProxy } from '../proxy.js';
import { Peer, placeOf, rejectionOf } from './test-bus.js';

/** Expects an error that says that the server refused, and how to cure that. */
export async function expectRefusal(work, cure) {
  const { code, message } = await rejectionOf(work);
  expect(code, message).to.equal('ERR_IPCM_UNREACHABLE');
  expect(message).to.include('was refused by').and.match(cure);
}

export function refusals({ protocol, server, options, passwordOption, spawnBus }) {
  const withPassword = (url, password) => Object.assign(new URL(url), { password }).href;
  const everyFailure = (place) =>
    Promise.all([protocol.spawn(place), Peer.join(protocol, place, 'a', false)].map(rejectionOf));

  function expectUnreachable(error, route, cause) {
    const { host, password } = new URL(route);
    expect(error.code).to.equal('ERR_IPCM_UNREACHABLE');
    expect(error.message).to.include(host).and.match(cause);
    const everything = inspect(error, { depth: null, showHidden: true });
    expect(everything).not.to.include(password).and.not.to.include(decodeURIComponent(password));
  }

  it('names the host and the cause when the server is down', async () => {
    const proxy = await startProxy(server.url);
    await proxy.close();
    for (const error of await everyFailure(placeOf(protocol, proxy.url, options))) {
      expectUnreachable(error, proxy.url, /^Cannot reach .*refused/i);
    }
  });

  it('names the host and the cause when the password is wrong', async () => {
    const route = withPassword(server.url, 'not%20the%2Fone');
    for (const error of await everyFailure(placeOf(protocol, route, options))) {
      expectUnreachable(
        error,
        route,
        /was refused by .*(authentication failed|access denied|wrongpass|authorization)/i,
      );
    }
  });

  it('takes the password from the options when the route has none', async () => {
    const bus = await spawnBus();
    const password = decodeURIComponent(new URL(server.url).password);
    const route = withPassword(server.url, '');
    const peer = await bus.join('a', { route, options: { [passwordOption]: password } });
    expect(await peer.activePeers()).to.eql(['a']);
  });

  it('refuses wrong options and routes, without repeating the route', async () => {
    const { protocol: scheme, host } = new URL(server.url);
    const wrong = [
      [server.url, { leaseMS: 500 }, /Did you mean leaseMs/],
      [server.url, { leaseMs: '500' }, /leaseMs must be a number/],
      [server.url, { leaseMs: 0 }, /leaseMs must be a number/],
      [server.url, { durabel: true }, /no option durabel/],
      [server.url, { connection: {} }, /connection must be/],
      [`http://me:hunter2@${host}`, {}, /must be a URL such as/],
      [`${scheme}//me:hunter2/x@${host}`, {}, /Percent-encode/],
    ];
    for (const [route, given, advice] of wrong) {
      const error = await rejectionOf(protocol.spawn(placeOf(protocol, route, given)));
      expect(error.code).to.equal('ERR_IPCM_BAD_OPTION');
      expect(error.message).to.match(advice).and.not.include('hunter2');
    }
  });
}
