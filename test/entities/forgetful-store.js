import { IpcmError } from '@ipcm/protocol-base';
import { stateStore as sqlite } from '@ipcm/protocol-sqlite';

/** SQLite, behind a network that loses every third commit, and the reply to the one after it. */
export const stateStore = {
  name: 'forgetful',
  async open(place) {
    const connection = await sqlite.open(place);
    const commit = connection.commit.bind(connection);
    let count = 0;
    connection.commit = async (changes) => {
      const turn = count++ % 3;
      const isApplied = turn > 0 && (await commit(changes));
      if (turn === 2) return isApplied;
      throw new IpcmError('ERR_IPCM_UNREACHABLE', 'The connection was lost.');
    };
    return connection;
  },
};
