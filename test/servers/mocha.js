import { startServer, whyMissing } from './server.js';

const START_TIMEOUT_MS = 120_000;

/**
 * A `describe` whose tests need a server. `define` gets an object that has the server's `url`, and
 * its `start`, `stop` and `restart`, once the tests run.
 *
 * With `shareable`, the tests leave the server as it is, and so `IPCM_TEST_POSTGRES_URL` or its like
 * may name one. Other settings are those of `startServer`.
 */
export function describeWithServer(title, kind, { shareable = false, ...settings }, define) {
  describe(title, () => {
    const named = shareable && process.env[`IPCM_TEST_${kind.toUpperCase()}_URL`];
    if (named) return define({ url: named });
    const missing = whyMissing(kind, settings);
    if (missing) return skip(missing);

    let server;
    before(async function () {
      this.timeout(START_TIMEOUT_MS);
      server = await startServer(kind, settings);
    });
    define({
      get url() {
        return server.url;
      },
      get certificate() {
        return server.certificate;
      },
      start: () => server.start(),
      stop: (how) => server.stop(how),
      restart: (how) => server.restart(how),
      snapshot: () => server.snapshot(),
    });
    after(() => server?.remove());
  });
}

/** A `describe` whose tests start servers of these kinds themselves. */
export function describeNeeding(title, kinds, define) {
  describe(title, () => {
    const missing = kinds.map((kind) => whyMissing(kind)).find(Boolean);
    return missing ? skip(missing) : define();
  });
}

function skip(reason) {
  if (process.env.IPCM_TEST_REQUIRE_SERVERS !== '1') return it.skip(`skipped: ${reason}`);
  it('has its server', () => {
    throw new Error(`IPCM_TEST_REQUIRE_SERVERS is set, and ${reason}`);
  });
}
