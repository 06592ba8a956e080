import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer } from '../mocha.js';
import { leases } from './leases.js';
import { outages } from './outages.js';
import { refusals } from './refusals.js';
import { secrecy } from './secrecy.js';
import { services } from './services.js';
import { stores } from './stores.js';
import { placeOf, spawnTestBus, useCleanup } from './test-bus.js';

export { commitOrder } from './commit-order.js';
export { servicesInTrouble } from './services.js';
export { handedIn } from './stores.js';

const PASSWORD = 'p@ss/w0rd: 100%';

/**
 * What every network protocol must do beyond the conformance suite, on a server of its own.
 *
 * `adminFor(server)` gives what the cases need behind the protocol's back: `contents`, `setFormat`,
 * `loadFixture` and `addSomethingElse`. `more` adds the protocol's own cases.
 */
export function describeOnServer(protocol, settings, more) {
  const { title = protocol.name, options = {}, passwordOption = 'password', args } = settings;
  describeWithServer(
    `${title} and its server`,
    protocol.name,
    { password: PASSWORD, args },
    (server) => {
      const later = useCleanup();
      const context = {
        ...{ protocol, server, options, passwordOption, later },
        durable: options.durable ?? protocol.capabilities.durable,
        admin: settings.adminFor(server),
        spawnBus: (extra) =>
          spawnTestBus(protocol, placeOf(protocol, server.url, { ...options, ...extra }), later),
      };
      for (const cases of [refusals, leases, outages, stores, services])
        describe(cases.name, () => cases(context));
      describeProtocol(protocol, {
        route: () => server.url,
        options: { ...options, leaseMs: 1500, connectTimeoutMs: 2500 },
        only: /^test_network_/,
      });
      more(context);
    },
  );
  describeWithServer(
    `${title} over TLS`,
    protocol.name,
    { password: PASSWORD, tls: true },
    (server) =>
      secrecy({
        protocol,
        server,
        options,
        tlsOption: settings.tlsOption ?? 'tls',
        later: useCleanup(),
      }),
  );
}
