const LARGE_BYTES = 512 * 1024;
const SMALL_BYTES = 128 * 1024;
const MAX_LARGE = 32;
const MAX_IDLE_SMALL = 64;

const idleLarge: Buffer[] = [];
const idleSmall: Buffer[] = [];
let largeCount = 0;

/** Large buffers make fewer reads and writes; once they are all lent, small ones keep a crowd of slow readers cheap. */
export function borrowBuffer(): Buffer {
  if (idleLarge.length === 0 && largeCount < MAX_LARGE) {
    largeCount++;
    return Buffer.allocUnsafeSlow(LARGE_BYTES);
  }
  return idleLarge.pop() ?? idleSmall.pop() ?? Buffer.allocUnsafeSlow(SMALL_BYTES);
}

export function returnBuffer(buffer: Buffer): void {
  if (buffer.length === LARGE_BYTES) idleLarge.push(buffer);
  else if (idleSmall.length < MAX_IDLE_SMALL) idleSmall.push(buffer);
}

/** For a buffer that a socket may still be reading from, and that must therefore never be lent again. */
export function abandonBuffer(buffer: Buffer): void {
  if (buffer.length === LARGE_BYTES) largeCount--;
}
