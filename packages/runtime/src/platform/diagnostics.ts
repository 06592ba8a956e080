import { channel } from 'node:diagnostics_channel';

/** Ask `hasSubscribers` before building a message, so that nobody pays who does not listen. */
export const diagnostics = {
  start: channel('ipcm:start'),
  exit: channel('ipcm:exit'),
  restart: channel('ipcm:restart'),
  callStart: channel('ipcm:call:start'),
  callEnd: channel('ipcm:call:end'),
  handlerError: channel('ipcm:handler:error'),
};
