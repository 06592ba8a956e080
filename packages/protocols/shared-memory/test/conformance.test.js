import sharedMemory from '@ipcm/protocol-shared-memory';
import { describeProtocol } from '@ipcm/testkit';

describeProtocol(sharedMemory);
