module.exports = require('@ipcm/testkit');
