import { storeName } from '@ipcm/protocol-base/network';
import { SUSPENDED } from './listings.js';

const ROWS_IN_STATEMENT = 400;

/** `addMany` and `addMail` for a SQL store. `bytes` spells a text as a literal of bytes. */
export function sqlAdmin(query, bytes = (text) => `x'${Buffer.from(text).toString('hex')}'`) {
  const { holder, state, terms } = SUSPENDED;
  return {
    async addMany(bus, names) {
      const statements = [];
      for (let start = 0; start < names.length; start += ROWS_IN_STATEMENT) {
        const rows = (rest) =>
          names
            .slice(start, start + ROWS_IN_STATEMENT)
            .map((name, index) => `('${name}', ${rest(start + index)})`);
        const peers = rows(
          (beacon) => `'${holder}', '${state}', '${beacon}', 'first', ${bytes(terms)}`,
        );
        statements.push(
          `INSERT INTO ${storeName(bus)}_peers (address, holder, state, beacon, revision, terms) VALUES ${peers}`,
          `INSERT INTO ${storeName(bus)}_notes VALUES ${rows(() => bytes('note'))}`,
        );
      }
      await query(...statements);
    },
    addMail: (bus, address, text) =>
      query(
        `INSERT INTO ${storeName(bus)}_mail (address, frame) VALUES ('${address}', ${bytes(text)})`,
      ),
  };
}
