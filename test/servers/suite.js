// Each process of a case loads the driver and connects, which makes the whole suite slow on a server.
const CLOSE_TO_THE_SERVER = /^test_(link_|durable_|generic$|simple_service$|huge_message$)/;

/** The testkit's settings for a protocol on this server. */
export const suiteOn = (server) => ({
  route: () => server.url,
  only: process.env.IPCM_TEST_WHOLE_SUITE ? undefined : CLOSE_TO_THE_SERVER,
});
