import { constants } from 'node:os';

/** Ctrl-C under `npm start` arrives twice, from the terminal and from npm. That is not a second signal. */
const ECHO_MS = 200;

export interface SignalActions {
  reload(): void;
  shutDown(): void;
  /** It must not wait, since the process exits right after it. */
  abandon(): void;
}

/** Returns a function that removes the listeners again. */
export function handleSignals({ reload, shutDown, abandon }: SignalActions): () => void {
  let first: { signal: NodeJS.Signals; at: number } | undefined;
  const onStop = (signal: NodeJS.Signals): void => {
    if (first === undefined) {
      first = { signal, at: performance.now() };
      shutDown();
    } else if (signal !== first.signal || performance.now() - first.at > ECHO_MS) {
      abandon();
      process.exit(128 + constants.signals[signal]);
    }
  };
  process.on('SIGINT', onStop).on('SIGTERM', onStop).on('SIGHUP', reload);
  return () => void process.off('SIGINT', onStop).off('SIGTERM', onStop).off('SIGHUP', reload);
}
