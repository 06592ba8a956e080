// CommonJS, so that superjson can be loaded within a send, and never where all values are plain.
// eslint-disable-next-line @typescript-eslint/no-require-imports
module.exports = (): unknown => require('superjson');
