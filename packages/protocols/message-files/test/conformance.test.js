import messageFiles from '@ipcm/protocol-message-files';
import { describeProtocol } from '@ipcm/testkit';

describeProtocol(messageFiles);
