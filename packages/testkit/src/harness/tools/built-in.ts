import { setEncoding } from '../output.ts';
import type { Plugin } from '../plugins.ts';
import * as basic from './assertions.ts';
import * as steps from './flow.ts';
import { intercept, subtest } from './nesting.ts';
import * as shapes from './shapes.ts';

const assertionTools = { ...basic, ...shapes };
const flowTools = { ...steps, intercept, setEncoding, subtest };

/** The built-in assertions, as a plugin. */
export const assertions: Plugin<typeof assertionTools> = {
  name: 'assertions',
  load: () => assertionTools,
};

/** `plan`, `subtest`, `doneTesting` and the other tools that steer a test, as a plugin. */
export const flow: Plugin<typeof flowTools> = { name: 'flow', load: () => flowTools };
