/** What is published on a topic. */
export type Message = string | Uint8Array;

export interface RedisSettings {
  readonly url: string;
  readonly prefix: string;
}

/** What the metrics say of Redis. */
export interface RedisFigures {
  /** It is connected, and refuses nothing that Turnpike needs. */
  readonly isUsable: boolean;
  /** How many commands it has refused, by error code. */
  readonly refusals: ReadonlyMap<string, number>;
}

/** Asks for permits from a counter that starts again when its window ends. A negative number gives some back. */
export interface Claim {
  readonly key: string;
  readonly limit: number;
  readonly windowMs: number;
  readonly wanted: number;
}

export type Quota = Omit<Claim, 'wanted'>;

export interface Grant {
  readonly granted: number;
  readonly remaining: number;
  readonly resetMs: number;
}

/** Each kind can arrive twice, or in any order, and still mean the same. */
export type LoginNews =
  /** Cached logins of one user, or of all, no longer hold. A doubt only means that revocations may have been missed. */
  | { readonly kind: 'revocation'; readonly name: string | undefined; readonly isDoubt?: boolean | undefined }
  /** How often a client has failed on one process. */
  | {
      readonly kind: 'failures';
      readonly throttle: string;
      readonly client: string;
      readonly origin: string;
      readonly count: number;
      readonly ttlMs: number;
    }
  /** The times are Unix milliseconds. */
  | { readonly kind: 'logout'; readonly id: string; readonly issuedAt: number; readonly expiresAt: number };

/** What passes between a server and its hub. */
export type Note =
  | readonly ['join', RedisSettings | undefined]
  | readonly ['joined', problem: string | undefined]
  | readonly ['subscribe' | 'unsubscribe', topic: string]
  | readonly ['publish', topic: string, Message]
  /** Messages of this topic were dropped on the way. */
  | readonly ['gap', topic: string]
  | readonly ['claim', id: number, Claim]
  | readonly ['grant', id: number, Grant]
  | readonly ['login', LoginNews];

export type TopicNote = Extract<Note, { 0: 'publish' | 'gap' }>;

/** A server's way to its hub, which is in this process or in the cluster's primary. Notes keep their order. */
export interface Link {
  send(note: Note): void;
  listen(receive: (note: Note) => void): void;
  /** Resolves when what was sent has left. */
  close(): Promise<void>;
}

/** What one queued message costs beyond its length. */
export const MESSAGE_OVERHEAD_BYTES = 64;
