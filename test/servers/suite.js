// Each process of a case loads the driver and connects, which makes the whole suite slow on a server.
const CLOSE_TO_THE_SERVER = /^test_(link_|durable_|generic$|simple_service$|huge_message$)/;
// `describeOnServer` runs those, with a password and a short lease.
const ALL_BUT_THE_NETWORK = /^(?!test_network_)/;

/** Whether to run the slow tests too. */
export const WHOLE_SUITE = Boolean(process.env.IPCM_TEST_WHOLE_SUITE);

/** The testkit's settings for a protocol on this server. */
export const suiteOn = (server) => ({
  route: () => server.url,
  only: WHOLE_SUITE ? ALL_BUT_THE_NETWORK : CLOSE_TO_THE_SERVER,
});
