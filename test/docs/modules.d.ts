// Modules that the manual's fragments import, and that are not in this repository.
declare module '@msgpack/msgpack' {
  export function encode(value: unknown): Uint8Array;
  export function decode(bytes: Uint8Array): unknown;
}

declare module '*/src/index.js' {
  const protocol: import('@ipcm/runtime').Protocol;
  export default protocol;
}
