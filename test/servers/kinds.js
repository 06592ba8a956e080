import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const login = (user, password) => (password ? `${user}:${encodeURIComponent(password)}` : user);

/**
 * How to run each server. `setUp` gives the command that prepares its folder, and `run` the one that
 * serves, to which `tls` adds a certificate. All of them keep on disk what they have confirmed.
 */
export const kinds = {
  postgres: {
    tls: ({ cert, key }) => ['--ssl=on', `--ssl-cert-file=${cert}`, `--ssl-key-file=${key}`],
    programs: ['postgres', 'initdb'],
    debian: 'postgresql',
    refusesRoot: true,
    ready: /ready to accept connections/,
    // A fast shutdown. SIGTERM would wait for the clients to leave.
    stopSignal: 'SIGINT',
    // Ends the backends too, without a checkpoint, which SIGKILL to the postmaster would not.
    crashSignal: 'SIGQUIT',
    url: ({ port, password }) => `postgres://${login('ipcm', password)}@127.0.0.1:${port}/postgres`,
    setUp({ folder, password }) {
      const passwordFile = join(folder, 'password');
      if (password) writeFileSync(passwordFile, password);
      const auth = password ? ['-A', 'scram-sha-256', '--pwfile', passwordFile] : ['-A', 'trust'];
      const data = ['-D', join(folder, 'data'), '--no-sync', '--no-locale', '-E', 'UTF8'];
      return ['initdb', ...data, '-U', 'ipcm', ...auth];
    },
    run: ({ folder, port }) => [
      ...['postgres', '-D', join(folder, 'data'), '-h', '127.0.0.1', '-p', port, '-k', ''],
      // After a crash, the default would sync every file of the cluster, one at a time.
      ...(process.platform === 'linux' ? ['-c', 'recovery_init_sync_method=syncfs'] : []),
      ...['-c', 'max_connections=300'],
    ],
  },

  mysql: {
    tls: ({ cert, key }) => [`--ssl-cert=${cert}`, `--ssl-key=${key}`],
    programs: ['mariadbd', 'mariadb-install-db'],
    debian: 'mariadb-server',
    refusesRoot: true,
    ready: /ready for connections/,
    // A client can tell two starts apart only by their second.
    leastMsBetweenStarts: 1000,
    url: ({ port, password }) => `mysql://${login('ipcm', password)}@127.0.0.1:${port}/ipcm`,
    setUp({ folder, password = '' }) {
      const statements = [
        'CREATE DATABASE IF NOT EXISTS ipcm;',
        `CREATE USER IF NOT EXISTS ipcm@'127.0.0.1' IDENTIFIED BY '${password}';`,
        `GRANT ALL ON *.* TO ipcm@'127.0.0.1' WITH GRANT OPTION;`,
      ];
      writeFileSync(join(folder, 'init.sql'), statements.join('\n'));
      return ['mariadb-install-db', ...mariadbFiles(folder), '--skip-test-db', '--force'];
    },
    run: ({ folder, port }) => [
      ...['mariadbd', ...mariadbFiles(folder), '--bind-address=127.0.0.1', `--port=${port}`],
      ...[`--socket=${join(folder, 'socket')}`, `--init-file=${join(folder, 'init.sql')}`],
      ...['--skip-name-resolve', '--max-connections=300'],
    ],
  },

  redis: {
    tls: ({ cert, key, port }) => [
      ...['--port', 0, '--tls-port', port, '--tls-auth-clients', 'no'],
      ...['--tls-cert-file', cert, '--tls-key-file', key],
    ],
    programs: ['redis-server'],
    debian: 'redis-server',
    ready: /Ready to accept connections/,
    url: ({ port, password }) =>
      `redis://${password ? `${login('', password)}@` : ''}127.0.0.1:${port}`,
    run: ({ folder, port, password }) => [
      ...['redis-server', '--bind', '127.0.0.1', '--port', port, '--dir', dataIn(folder)],
      ...['--save', '', '--appendonly', 'yes'],
      ...(password ? ['--requirepass', password] : []),
    ],
  },

  nats: {
    tls: ({ cert, key }) => ['--tls', '--tlscert', cert, '--tlskey', key],
    programs: ['nats-server'],
    debian: 'nats-server',
    ready: /Server is ready/,
    stopSignal: 'SIGINT',
    url: ({ port, password }) =>
      `nats://${password ? `${login('ipcm', password)}@` : ''}127.0.0.1:${port}`,
    run: ({ folder, port, password, config }) => [
      ...['nats-server', '-a', '127.0.0.1', '-p', port, '-js', '-sd', dataIn(folder)],
      ...(config ? ['-c', fileIn(folder, 'nats.conf', config)] : []),
      ...(password ? ['--user', 'ipcm', '--pass', password] : []),
    ],
  },

  /** `config` has the PostgreSQL server's `url`, and any further `settings`. */
  pgbouncer: {
    programs: ['pgbouncer'],
    debian: 'pgbouncer',
    refusesRoot: true,
    ready: /process up/,
    url: ({ port }) => `postgres://ipcm@127.0.0.1:${port}/postgres`,
    run({ folder, port, config }) {
      const lines = [
        ...['[databases]', `postgres = host=127.0.0.1 port=${new URL(config.url).port} user=ipcm`],
        ...['[pgbouncer]', 'listen_addr = 127.0.0.1', `listen_port = ${port}`],
        ...['unix_socket_dir =', 'auth_type = any'],
        ...Object.entries(config.settings).map((pair) => pair.join(' = ')),
      ];
      return ['pgbouncer', fileIn(folder, 'pgbouncer.ini', lines.join('\n'))];
    },
  },
};

function dataIn(folder) {
  mkdirSync(join(folder, 'data'), { recursive: true });
  return join(folder, 'data');
}

function fileIn(folder, name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

function mariadbFiles(folder) {
  return ['--no-defaults', `--datadir=${join(folder, 'data')}`, '--innodb-log-file-size=32M'];
}
