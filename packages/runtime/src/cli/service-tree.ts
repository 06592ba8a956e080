import type { Inspection } from '../bus/control/inspection.ts';
import { duration, mebibytes } from './figures.ts';
import type { Survey } from './survey.ts';
import { type Column, fitted, styled, table } from './table.ts';

/** A service, and the lines that lead to it from its parent. */
export type Row<Service = Inspection> = Service & { readonly branch: string };

const STATE_STYLES = {
  starting: 'yellow',
  running: 'green',
  draining: 'yellow',
  stuck: 'red',
} as const;

/** A service whose handler waits in a cycle still answers an inspection, and gets nothing done. */
const stateOf = ({ state, cycle }: Inspection): Inspection['state'] => (cycle ? 'stuck' : state);

export function figure<R>(title: string, spare: number, text: Column<R>['text']): Column<R> {
  return { title, spare, text, alignRight: true };
}

export const columns = {
  service: {
    title: 'SERVICE',
    text: ({ branch, name, replica }) =>
      branch + name + (replica === undefined ? '' : `[${replica}]`),
  },
  placement: { title: 'IN', spare: 8, text: (row) => row.runIn },
  pid: figure<Row>('PID', 1, (row) => row.pid),
  state: { title: 'STATE', text: stateOf, style: (row) => STATE_STYLES[stateOf(row)] },
  uptime: figure<Row>('UPTIME', 9, (row) => duration(row.uptime)),
  restarts: figure<Row>('RESTARTS', 5, (row) => row.restarts),
  mailbox: figure<Row>('MAILBOX', 3, (row) => row.mailbox),
  calls: figure<Row>('CALLS', 10, (row) => row.calls),
  errors: figure<Row>('ERRORS', 7, (row) => row.errors),
  memory: figure<Row>('MEMORY', 6, (row) => mebibytes(row.memory)),
} satisfies Record<string, Column<Row>>;

/** Each service under its parent. Those of a parent with replicas go under the last replica. */
function rowsOf<Service extends Inspection>(services: Service[]): Row<Service>[] {
  const unplaced = new Set(services);
  const place = (siblings: Service[], indent: string | undefined): Row<Service>[] => {
    for (const service of siblings) unplaced.delete(service);
    return siblings.flatMap((service, index) => {
      const next = siblings[index + 1];
      const [branch, below] =
        indent === undefined
          ? ['', '']
          : [indent + (next ? '├─ ' : '└─ '), indent + (next ? '│  ' : '   ')];
      const children = [...unplaced].filter(({ parent }) => parent === service.name);
      return [
        { ...service, branch },
        ...(next?.name === service.name ? [] : place(children, below)),
      ];
    });
  };
  const roots = place(
    services.filter(({ parent }) => parent === undefined),
    undefined,
  );
  // Their parent is restarting, or has gone.
  return [...roots, ...place([...unplaced], undefined)];
}

/** `top` knows how many commits there are a second, and `ps` only how many there have been. */
function entityLine({
  name,
  replica,
  entities,
  commitsPerSecond,
}: Inspection & { commitsPerSecond?: number }): string[] {
  if (!entities) return [];
  const { activeKeys, commits, hottest } = entities;
  const rate =
    commitsPerSecond === undefined
      ? `${commits} commits`
      : `${commitsPerSecond.toFixed()} commits/s`;
  const hot = hottest.length > 0 ? `, hottest ${hottest.map(({ key }) => key).join(', ')}` : '';
  return [
    fitted(
      `${name}${replica === undefined ? '' : `[${replica}]`}: ${activeKeys} active keys, ${rate}${hot}`,
    ),
  ];
}

/** A heading and a table for each bus that has anything on it. */
export function serviceTrees<Service extends Inspection>(
  buses: (Omit<Survey, 'services'> & { services: Service[] })[],
  shown: Column<Row<Service>>[],
): string[] {
  const sections = buses.flatMap(({ label, services, clients }) => {
    if (services.length + clients.length === 0) return [];
    const cycles = new Set(services.flatMap(({ cycle }) => cycle ?? []));
    const names = clients.map(({ name, suspended }) => (suspended ? `${name} (suspended)` : name));
    return [
      '',
      styled('dim', fitted(label)),
      ...(services.length > 0 ? table(shown, rowsOf(services)) : []),
      ...services.flatMap(entityLine),
      ...[...cycles].map((cycle) => styled('red', fitted(`Waiting in a cycle: ${cycle}`))),
      ...(names.length > 0 ? [fitted(`Clients: ${names.join(', ')}`)] : []),
    ];
  });
  return sections.length > 0 ? sections.slice(1) : ['No service is running.'];
}
