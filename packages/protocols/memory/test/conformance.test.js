import memory from '@ipcm/protocol-memory';
import { describeProtocol } from '@ipcm/testkit';

describeProtocol(memory);
