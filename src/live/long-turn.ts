const MAX_TURN_MS = 1000;
const MESSAGES_PER_LOOK = 4;

let count = 0;
let startedAt = 0;
let isLong = false;

function endTurn(): void {
  count = 0;
  isLong = false;
}

/**
 * Counts a message, and tells whether messages have now held the event loop for too long. An engine hands over all that
 * it has read at once, and uWebSockets.js goes on reading one socket for as long as each read fills its buffer.
 */
export function isTurnLong(): boolean {
  if (++count % MESSAGES_PER_LOOK !== 0) return isLong;
  if (count === MESSAGES_PER_LOOK) {
    startedAt = performance.now();
    setImmediate(endTurn);
  } else {
    isLong = performance.now() - startedAt > MAX_TURN_MS;
  }
  return isLong;
}
