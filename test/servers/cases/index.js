import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer } from '../mocha.js';
import { WHOLE_SUITE } from '../suite.js';
import { leases } from './leases.js';
import { listings, lostWakeUp } from './listings.js';
import { outages } from './outages.js';
import { refusals } from './refusals.js';
import { restores } from './restores.js';
import { secrecy } from './secrecy.js';
import { services } from './services.js';
import { stores } from './stores.js';
import { placeOf, spawnTestBus, useCleanup } from './test-bus.js';

export { commitOrder } from './commit-order.js';
export { drainsWhenFull } from './full.js';
export { expectRefusal } from './refusals.js';
export { sqlAdmin } from './sql-admin.js';
export { stalls } from './stalls.js';
export { servicesInTrouble } from './services.js';
export { handedIn } from './stores.js';

const PASSWORD = 'p@ss/w0rd: 100%';

/**
 * What every network protocol must do beyond the conformance suite, on a server of its own.
 *
 * `adminFor(server)` gives what the cases need behind the protocol's back: `contents`, `setFormat`,
 * `loadFixture`, `addSomethingElse`, `addMany` and `addMail`. `more` adds the protocol's own cases.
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
        manyNames: settings.manyNames,
        admin: settings.adminFor(server),
        spawnBus: (extra) =>
          spawnTestBus(protocol, placeOf(protocol, server.url, { ...options, ...extra }), later),
      };
      for (const cases of [refusals, leases, outages, stores, listings, services])
        describe(cases.name, () => cases(context));
      if (WHOLE_SUITE || settings.restartsQuickly) describe('restores', () => restores(context));
      if (context.durable) lostWakeUp(context);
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
