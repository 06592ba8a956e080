import sqlite from '@ipcm/protocol-sqlite';
import { describeProtocol } from '@ipcm/testkit';

describeProtocol(sqlite);
