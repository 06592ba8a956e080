import { readFileSync } from 'node:fs';
import { spawnBus, start } from '@ipcm/runtime';
import { expect } from 'chai';
import { Ledger } from './programs/ledger.js';
import { rejectionOf, unique } from './test-bus.js';

/** For a server with a password and a certificate. `tlsOption` is what the driver calls its settings. */
export function secrecy({ protocol, server, options, tlsOption, later }) {
  const openBus = (tls) =>
    spawnBus({
      protocol: protocol.name,
      route: server.url,
      name: unique(),
      options: { ...options, [tlsOption]: tls },
    });

  it('refuses a certificate that it was not told to trust', async () => {
    const error = await rejectionOf(openBus({}));
    expect(error.code).to.equal('ERR_IPCM_UNREACHABLE');
    expect(error.message).to.match(/self.signed/);
  });

  it('hands a child the certificate and the password, but not in its arguments or environment', async () => {
    const bus = await openBus({ ca: server.certificate });
    later(() => bus.shutdown({ destroy: true }));
    const ledger = await start(Ledger, { bus });
    expect(await ledger.call.echo('over TLS')).to.equal('over TLS');
    const { password } = new URL(server.url);
    const seen = ['cmdline', 'environ'].map((part) =>
      readFileSync(`/proc/${ledger.servicePid}/${part}`),
    );
    expect(`${seen}`)
      .to.include(process.execPath)
      .and.not.include(password)
      .and.not.include(decodeURIComponent(password));
  });
}
