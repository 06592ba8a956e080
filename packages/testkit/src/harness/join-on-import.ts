import { joinRun } from './state.ts';

// A child may be started before the first assertion, so the hub's address cannot wait for that.
joinRun();
