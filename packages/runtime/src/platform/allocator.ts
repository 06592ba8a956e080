const LARGE_BYTES = 64 * 1024;

let keepsFreedMemory = false;

/**
 * glibc gives freed memory back to the system above twice the largest block that it has seen freed, and
 * faulting it in again costs a large frame several times its trip. So it is shown one that is never touched.
 */
export function expectBlocksOf(bytes: number): void {
  if (bytes < LARGE_BYTES || keepsFreedMemory) return;
  keepsFreedMemory = true;
  Buffer.allocUnsafeSlow(30 * 2 ** 20);
}
