import moleculer from 'moleculer';

/** A broker without all that an echo does not need: logs, validation, middlewares and UUIDs. */
export function createBroker({ server, url, pipelined, namespace }) {
  const { hostname: host, port } = new URL(url);
  const redis = { host, port: Number(port), enableAutoPipelining: pipelined };
  let lastId = 0;
  return new moleculer.ServiceBroker({
    namespace,
    transporter: server === 'redis' ? { type: 'Redis', options: redis } : url,
    logger: false,
    validator: false,
    internalMiddlewares: false,
    uidGenerator: () => String(++lastId),
  });
}
