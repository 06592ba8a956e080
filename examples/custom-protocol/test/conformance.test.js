import { describeProtocol } from '@ipcm/testkit';
import jsonFile from '../src/index.js';

describeProtocol(jsonFile);
