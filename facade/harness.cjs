module.exports = require('@ipcm/testkit/harness');
