import { createBroker } from '../moleculer-broker.js';

process.on('disconnect', () => process.exit());
const broker = createBroker(JSON.parse(process.argv[2]));
broker.createService({ name: 'bench', actions: { echo: (context) => context.params } });
await broker.start();
process.send('started');
