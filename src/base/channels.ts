import { channel } from 'node:diagnostics_channel';

/**
 * Process-wide notices between folders that may not import each other. They go by name, so they also
 * connect a global `turnpike` command to the copy of the library that an application has installed.
 */
interface Topic<Message> {
  readonly isHeard: boolean;
  publish(message: Message): void;
  subscribe(listener: (message: Message) => void): void;
}

function topic<Message>(name: string): Topic<Message> {
  const named = channel(`turnpike:${name}`);
  return {
    get isHeard() {
      return named.hasSubscribers;
    },
    publish: (message) => named.publish(message),
    subscribe: (listener) => named.subscribe((message) => listener(message as Message)),
  };
}

export interface Readings {
  /** Counts since the previous reading. */
  cacheHits: number;
  cacheMisses: number;
  /** Levels now. */
  cacheBytes: number;
  hashQueue: number;
  openSockets: number;
}

/** Asks caches and pools to add their figures to the message. */
export const readings = topic<Readings>('readings');

/** Cached logins of one user, or of all, no longer hold. `relayed` marks one that came from another process. */
export const revocations = topic<{ name: string | undefined; relayed: boolean; isDoubt?: boolean | undefined }>(
  'revocations',
);

/** A warning that every worker will raise, and that the primary prints once. */
export const sharedWarnings = topic<string>('shared-warnings');

/** The process is about to exit: each listener adds a promise for its last writes. */
export const flushes = topic<Promise<void>[]>('flushes');
