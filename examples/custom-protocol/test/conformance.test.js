import { describeProtocol } from '@ipcm/testkit';
import jsonFile from '../src/index.js';

// Only the contract's cases, since each change rewrites the whole bus. This package's `npm test` runs all.
describeProtocol(jsonFile, { only: /^test_link_|generic$|simple_service/ });
