import atomicPipe from '@ipcm/protocol-atomic-pipe';
import { describeProtocol } from '@ipcm/testkit';

describeProtocol(atomicPipe);
