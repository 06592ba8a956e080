import { storeName } from '../network/settings.ts';
import type { Dialect, Tables } from './dialect.ts';

export type Statements = ReturnType<typeof statementsFor>;

// A page of peers with the longest records is 4 MiB, and one of the largest notes 16 MiB.
export const ENTRIES_IN_PAGE = 250;
export const NOTES_IN_PAGE = 64;
/** The parameters of a list of addresses. Every server looks a plain `IN` up in its index. */
export const LIST_SLOTS = [...'abcdefghijklmnopqrstuvwxyz'];

/** Each bus has tables of its own, so that dropping them leaves nothing and disturbs nobody. */
export function tablesOf(bus: string): Tables {
  const name = storeName(bus);
  return {
    format: `${name}_format`,
    peers: `${name}_peers`,
    mail: `${name}_mail`,
    notes: `${name}_notes`,
  };
}

/** The format comes last, so that a bus which has one is complete. */
export function schemaFor(tables: Tables, dialect: Dialect, format: number): string[] {
  const { nameType, bytesType, serialType, tableOptions } = dialect;
  const keys = dialect.mailKeys(tables);
  const table = (name: string, columns: string): string =>
    `CREATE TABLE IF NOT EXISTS ${name} (${columns}) ${tableOptions}`;
  return [
    table(
      tables.peers,
      `address ${nameType} PRIMARY KEY, holder ${nameType} NOT NULL, state ${nameType} NOT NULL,
       beacon ${nameType} NOT NULL, revision ${nameType} NOT NULL, expires BIGINT,
       terms ${bytesType} NOT NULL, bookmark ${bytesType}`,
    ),
    table(
      tables.mail,
      `id ${serialType}, address ${nameType} NOT NULL, frame ${bytesType} NOT NULL, ${keys.inside}
       FOREIGN KEY (address) REFERENCES ${tables.peers} (address) ON DELETE CASCADE`,
    ),
    ...keys.after,
    table(tables.notes, `name ${nameType} PRIMARY KEY, content ${bytesType} NOT NULL`),
    table(tables.format, 'version INTEGER PRIMARY KEY'),
    dialect.insertIfAbsent(`${tables.format} (version) VALUES (${format})`),
  ];
}

// Each statement stands alone, outside any transaction. It costs one round trip, holds no lock while
// the event loop is busy, and can share a connection that the user has handed in.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types -- `Statements` is inferred from it
export function statementsFor({ format, peers, mail, notes }: Tables, dialect: Dialect) {
  const { now } = dialect;
  const entries = `SELECT address, holder, state, beacon, revision, terms,
    expires - ${now} AS ms_left, ${dialect.connected} AS connected FROM ${peers}`;
  const owned = `EXISTS (SELECT 1 FROM ${peers} WHERE address = :address AND holder = :holder)`;
  const removeMail = `DELETE FROM ${mail} WHERE address = :address
    AND id BETWEEN :first AND :last AND ${dialect.listed('id')} AND ${owned}`;
  const setBookmark = `UPDATE ${peers} SET bookmark = :bookmark
    WHERE address = :address AND holder = :holder`;
  return {
    drop: [format, notes, mail, peers].map((table) => `DROP TABLE IF EXISTS ${table}`),
    format: `SELECT MAX(version) AS version FROM ${format}`,
    now: `SELECT ${now} AS ms`,

    entriesInRange: `${entries} WHERE address >= :first AND address < :last
      ORDER BY address LIMIT ${ENTRIES_IN_PAGE}`,
    entriesInList: `${entries} WHERE address IN (:${LIST_SLOTS.join(', :')})`,
    insertEntry: dialect.insertIfAbsent(
      `${peers} (address, holder, state, beacon, revision, expires, terms)
       VALUES (:address, :holder, :state, :beacon, :next, ${now} + :ms, :terms)`,
    ),
    updateEntry: `UPDATE ${peers} SET holder = :holder, state = :state, beacon = :beacon,
      revision = :next, expires = ${now} + :ms, terms = :terms
      WHERE address = :address AND revision = :revision`,
    removeEntry: `DELETE FROM ${peers} WHERE address = :address AND revision = :revision`,

    // The id is drawn under the lock on the receiver's row, which is held until the commit. So the
    // ids of one mailbox become visible in order, and a reader never passes one that commits late.
    send: `INSERT INTO ${mail} (address, frame) SELECT address, :frame FROM ${peers}
      WHERE address = :address AND (state <> 'suspended' OR expires IS NULL OR expires > ${now})
      ${dialect.lockRows}`,
    readMail: `SELECT id, frame FROM ${mail} WHERE address = :address AND id > :after AND ${owned}
      ORDER BY id LIMIT :count`,
    removeMail,
    setBookmark,
    acknowledge: dialect.together
      ? [dialect.together(removeMail, setBookmark)]
      : [removeMail, setBookmark],
    bookmark: `SELECT bookmark FROM ${peers} WHERE address = :address`,

    setNote: `INSERT INTO ${notes} (name, content) VALUES (:name, :content) ${dialect.replaceContent}`,
    removeNote: `DELETE FROM ${notes} WHERE name = :name`,
    notes: `SELECT name, content FROM ${notes} WHERE name >= :first AND name < :last
      ORDER BY name LIMIT ${NOTES_IN_PAGE}`,
  };
}
