import ipc from 'node-ipc';

ipc.config.silent = true;
ipc.serve(process.argv[2], () => process.send('listening'));
ipc.server.on('echo', (message, socket) => ipc.server.emit(socket, 'echo', message));
ipc.server.start();
process.on('disconnect', () => process.exit());
