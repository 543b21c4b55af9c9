import { channel } from 'node:diagnostics_channel';

/**
 * A process-wide line between folders that may not import each other. It goes by name, so it also connects a global
 * `turnpike` command to an application's own copy of the library, which may be of another release. The names and the
 * shapes of the messages must therefore stay.
 */
interface Channel<Message> {
  readonly isHeard: boolean;
  publish(message: Message): void;
  subscribe(listener: (message: Message) => void): void;
}

export function namedChannel<Message>(name: string): Channel<Message> {
  const named = channel(`turnpike:${name}`);
  return {
    get isHeard() {
      return named.hasSubscribers;
    },
    publish: (message) => named.publish(message),
    subscribe: (listener) => named.subscribe((message) => listener(message as Message)),
  };
}

/** Cached logins of one user, or of all, no longer hold. `relayed` marks one that came from another process. */
export const revocations = namedChannel<{ name: string | undefined; relayed: boolean; isDoubt?: boolean | undefined }>(
  'revocations',
);

/** A warning that every worker will raise, and that the primary prints once. */
export const sharedWarnings = namedChannel<string>('shared-warnings');
