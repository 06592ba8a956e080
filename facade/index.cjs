module.exports = require('@ipcm/runtime');
