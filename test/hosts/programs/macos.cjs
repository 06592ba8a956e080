// Makes Linux look like macOS to ipcm: by its name, and in how it answers when a backlog is full.
const { Socket } = require('node:net');

Object.defineProperty(process, 'platform', { value: 'darwin' });

const { destroy } = Socket.prototype;
Socket.prototype.destroy = function (error, ...rest) {
  if (error?.code === 'EAGAIN' && error.syscall === 'connect') {
    error.code = 'ECONNREFUSED';
    process.emit('refused');
  }
  return destroy.call(this, error, ...rest);
};
