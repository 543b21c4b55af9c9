const MAX_STREAK_MS = 1000;
/** A shorter run is not timed, so that ordinary traffic never reads the clock. */
const UNTIMED_MESSAGES = 4;

let lastId = 0;
let owner = 0;
let count = 0;
let startedAt = 0;

/** Sockets go by number here, so that the last one is not kept in memory. */
export function newSocketId(): number {
  return ++lastId;
}

function endStreak(): void {
  owner = 0;
}

/**
 * Counts a message, and tells whether its socket has now had the event loop to itself for too long. An engine hands over
 * all that it has read at once, and uWebSockets.js goes on reading one socket for as long as each read fills its buffer.
 */
export function isHoldingLoop(socketId: number): boolean {
  if (socketId !== owner) {
    owner = socketId;
    count = 0;
  }
  if (++count < UNTIMED_MESSAGES) return false;
  if (count > UNTIMED_MESSAGES) return performance.now() - startedAt > MAX_STREAK_MS;
  startedAt = performance.now();
  setImmediate(endStreak);
  return false;
}
