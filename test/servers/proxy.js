// The testkit keeps its relay to itself.
import { Relay } from '../../packages/testkit/dist/suite/links/relay.js';

export const startProxy = (url, host) => Relay.start(url, host);
