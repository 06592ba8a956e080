import { existsSync } from 'node:fs';
import { IpcmError } from '@ipcm/protocol-base';
import { stateStore as sqlite } from '@ipcm/protocol-sqlite';

/** What a test does before each commit, if its hosts are inline. */
export const commitHooks = new Set();

/** SQLite, which refuses each commit that has rows while there is a file `<route>.full`. */
export const stateStore = {
  name: 'refusing',
  async open(place) {
    const connection = await sqlite.open(place);
    const commit = connection.commit.bind(connection);
    connection.commit = async (changes) => {
      for (const hook of commitHooks) await hook(changes);
      if (changes.put.length + changes.remove.length === 0 || !existsSync(`${place.route}.full`))
        return commit(changes);
      process.emit('refused-commit');
      throw new IpcmError('ERR_IPCM_STORE_FULL', 'It is full.');
    };
    return connection;
  },
};
