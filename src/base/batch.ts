// Sockets that have input in one turn of the event loop are all read first, then handled together, and then written to
// together. Code runs faster with no system calls in between, and a peer on the same machine, which sleeps whenever it
// has nothing to read, is woken once for a burst of writes and not for each. Everything stays in order, and in its turn.
import timers from 'node:timers';

/** An answer waits for the rest of its batch. So a batch takes only so many members, and no more after this long. */
const MAX_MEMBERS = 32;
const MAX_MS = 1;

// An application's tests may replace these with fake timers, and no request would be answered any more.
const { setImmediate } = timers;
const { nextTick } = process;

type Task = () => void;

let waiting: Task[] = [];
let nextIndex = 0;
let heldWrites: Task[] | undefined;

/** Runs the task when this turn's input has been read. */
export function inBatch(task: Task): void {
  if (waiting.push(task) === 1) setImmediate(runBatch);
}

export function isInBatch(): boolean {
  return heldWrites !== undefined;
}

/** Makes the write at the end of the batch that is running, or at once if none is. It must not throw. */
export function afterBatch(write: Task): void {
  if (heldWrites) heldWrites.push(write);
  else write();
}

function runBatch(): void {
  const end = Math.min(waiting.length, nextIndex + MAX_MEMBERS);
  const deadline = performance.now() + MAX_MS;
  const writes: Task[] = [];
  heldWrites = writes;
  try {
    do (waiting[nextIndex++] as Task)();
    while (nextIndex < end && performance.now() < deadline);
  } finally {
    heldWrites = undefined;
    // A tick that a promise job asks for runs after all such jobs, and so after the answers of async handlers.
    if (nextIndex < waiting.length) void Promise.resolve().then(() => nextTick(runBatch));
    else [waiting, nextIndex] = [[], 0];
    for (const write of writes) write();
  }
}
