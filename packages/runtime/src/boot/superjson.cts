// superjson in a file of its own, which a service that sends only plain values never reads.
// eslint-disable-next-line @typescript-eslint/no-require-imports -- it is loaded within a send
module.exports = require('superjson');
