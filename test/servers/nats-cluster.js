import { freePort, startServer } from './server.js';

/** Starts three NATS nodes, each with its `name`. They elect a leader a moment later. */
export async function startNatsCluster() {
  const ports = [];
  while (ports.length < 3) {
    const port = await freePort();
    if (!ports.includes(port)) ports.push(port);
  }
  const routes = ports.map((port) => `nats://127.0.0.1:${port}`).join();
  const nodes = [];
  for (const [index, port] of ports.entries()) {
    const name = `node-${index}`;
    const args = ['--server_name', name, '--cluster_name', 'test', '--routes', routes];
    const node = await startServer('nats', {
      args: [...args, '--cluster', `nats://127.0.0.1:${port}`],
    });
    nodes.push(Object.assign(node, { name }));
  }
  return nodes;
}
