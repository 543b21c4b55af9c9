import type { Awaitable } from '../../base/async.js';

/** What is stored about a user. */
export interface UserRecord {
  /** The name as stored, if `find` also matches other spellings. It names the principal, and `invalidate` goes by it. */
  readonly name?: string;
  /**
   * From `hashPassword`, or any hash that the user file accepts. Without one, no password logs the user in, but
   * `session.start` does. Any other text, such as `!`, locks the user out altogether.
   */
  readonly hash?: string | null | undefined;
  readonly roles: readonly string[];
  /** Any change to this ends all of the user's sessions, as a new password does. */
  readonly stamp?: string | number | Date | null | undefined;
  /** JSON that appears as `req.principal.claims`. It is not put into the cookie. */
  readonly claims?: Readonly<Record<string, unknown>> | null | undefined;
}

/** Where `basicAuth` and `sessionAuth` find users. `openUserFile` gives one; a database can be another. */
export interface UserRepository {
  /** The name is in Unicode NFC. If this throws, rejects or takes over 10 s, the answer is 503. */
  find(name: string): Awaitable<UserRecord | null | undefined>;
  /** If present, it is given a function to call with the users whose cached logins no longer hold, or with none for all. */
  subscribe?(onChange: (names?: readonly string[]) => void): void;
  /**
   * A hash as costly as those stored, on which an unknown user's password is tried so that the time
   * does not give them away. By default, the hash of the user who was last found.
   */
  readonly decoyHash?: string | undefined;
}
