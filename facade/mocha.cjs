module.exports = require('@ipcm/testkit/mocha');
