import type { JsonWebKey } from 'node:crypto';
import { messageOf } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { type JwtAlgorithm, type PinnedKey, pinKey } from './jwt-keys.js';

const MAX_AGE_MS = 600_000;
/** Anyone can send a token with an unknown `kid`, so that must not buy a fetch each time. */
const COOL_DOWN_MS = 5000;
const TIMEOUT_MS = 5000;
const MAX_BYTES = 1024 * 1024;

interface NamedKey extends PinnedKey {
  readonly kid: unknown;
}

async function download(url: URL): Promise<JsonWebKey[]> {
  // A redirect could lead from HTTPS to a place where anyone can answer.
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS), redirect: 'manual' });
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of response.body ?? []) {
    length += chunk.length;
    if (length > MAX_BYTES) throw new Error('the answer is larger than 1 MiB');
    chunks.push(chunk);
  }
  if (response.status !== 200) throw new Error(`the status is ${response.status}`);
  const { keys } = (JSON.parse(new TextDecoder().decode(Buffer.concat(chunks))) as { keys?: unknown } | null) ?? {};
  if (!Array.isArray(keys)) throw new Error('the answer is not a key set');
  return keys as JsonWebKey[];
}

/** A provider's published keys (RFC 7517). jose's own fetcher forgets them while the provider is down, and then retries without pause. */
export class KeySet {
  readonly #url: URL;
  readonly #algorithms: readonly JwtAlgorithm[] | undefined;
  readonly #onKeyWithdrawn: () => void;
  #keys: readonly NamedKey[] | undefined;
  #staleAt = 0;
  #quietUntil = 0;
  #fetching: Promise<void> | undefined;
  #isFailing = false;

  constructor(url: URL, algorithms: readonly JwtAlgorithm[] | undefined, onKeyWithdrawn: () => void) {
    this.#url = url;
    this.#algorithms = algorithms;
    this.#onKeyWithdrawn = onKeyWithdrawn;
  }

  /** Whether any keys have ever been fetched. */
  get isAvailable(): boolean {
    return this.#keys !== undefined;
  }

  /** Old keys go on serving while this runs. */
  refreshIfStale(now: number): void {
    if (now > this.#staleAt) void this.#refresh(now);
  }

  async find(kid: unknown, algorithm: unknown): Promise<PinnedKey | undefined> {
    const matching = (): NamedKey[] =>
      this.#keys?.filter(
        (key) => (kid === undefined || key.kid === kid) && key.algorithms.includes(algorithm as JwtAlgorithm),
      ) ?? [];
    // On a worker that has been idle, the keys can be of any age. A provider that is down is not waited for again.
    const isStale = Date.now() > this.#staleAt && !this.#isFailing;
    if (isStale || matching().length === 0) await this.#refresh(Date.now());
    const [first, ...others] = matching();
    return others.every(({ key }) => first?.key.equals(key)) ? first : undefined;
  }

  #refresh(now: number): Promise<void> | undefined {
    // A clock that is set back must not prolong the cool-down.
    if (now >= this.#quietUntil || now < this.#quietUntil - 2 * COOL_DOWN_MS) {
      this.#fetching ??= this.#fetch().finally(() => {
        this.#quietUntil = Date.now() + COOL_DOWN_MS;
        this.#fetching = undefined;
      });
    }
    return this.#fetching;
  }

  async #fetch(): Promise<void> {
    try {
      const keys = (await download(this.#url)).flatMap((jwk) => this.#usable(jwk) ?? []);
      if (keys.length === 0) throw new Error('it holds no usable signing key');
      const isWithdrawn = this.#keys?.some((old) => !keys.some(({ key }) => key.equals(old.key)));
      this.#keys = keys;
      this.#staleAt = Date.now() + MAX_AGE_MS;
      this.#isFailing = false;
      if (isWithdrawn) this.#onKeyWithdrawn();
    } catch (error) {
      const why = messageOf((error as Error).cause ?? error);
      const outcome = this.#keys ? 'The last good keys stay in use' : 'Tokens get 503';
      if (!this.#isFailing)
        log.warn(`Cannot fetch the key set ${this.#url.origin}${this.#url.pathname}: ${why}. ${outcome}`);
      this.#isFailing = true;
    }
  }

  /** Key sets also hold keys for encryption. A secret that is published there would be known to all. */
  #usable(jwk: JsonWebKey): NamedKey | undefined {
    try {
      const isForSigning =
        (jwk.use ?? 'sig') === 'sig' && (jwk.key_ops as string[] | undefined)?.includes('verify') !== false;
      return isForSigning && jwk.kty !== 'oct'
        ? { ...pinKey('A key', jwk, 'verify', this.#algorithms), kid: jwk.kid }
        : undefined;
    } catch {
      return undefined;
    }
  }
}
