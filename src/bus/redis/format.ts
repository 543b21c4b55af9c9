// What Turnpike keeps in Redis, and sends through it. Machines of different releases share one Redis during a deploy,
// so none of this may change.
import { randomBytes } from 'node:crypto';
import type { Message, RedisSettings } from '../contract.js';

/** A payload is its sender's id, one letter for its kind, and its content. */
const ORIGIN_BYTES = 8;
const [TEXT, BYTES, GAP] = [Buffer.from('t'), Buffer.from('b'), Buffer.from('g')];

/** No topic has the empty name. It stands for the channel that every machine hears, and in a gap for all topics. */
export const EVERYONE = '';

export type Command = readonly (string | Buffer)[];

/** Resolves with `undefined` if Redis is away or refuses. The caller must then decide what becomes of the work. */
export type Ask = <Reply>(command: Command) => Promise<Reply | undefined>;

/** The names and payloads of one machine. */
export class Format {
  /** A sorted set of logouts as JSON, each scored with the time at which its session expires. */
  readonly logoutsKey: string;
  /** A name that no other machine uses, for trying commands out. */
  readonly scratch: string;
  readonly #prefix: string;
  readonly #origin = randomBytes(ORIGIN_BYTES);

  constructor({ url, prefix }: RedisSettings) {
    // Redis has one set of channels for all its numbered databases.
    this.#prefix = `${prefix}:${Number(new URL(url).pathname.slice(1))}:`;
    this.logoutsKey = `${this.#prefix}logouts`;
    this.scratch = `check-${this.#origin.toString('hex')}`;
  }

  counterKey(name: string): string {
    return `${this.#prefix}count:${name}`;
  }

  channelOf(topic: string): string {
    return topic === EVERYONE ? `${this.#prefix}logins` : `${this.#prefix}topic:${topic}`;
  }

  /** With no message, it tells of a gap. */
  publish(topic: string, message: Message | undefined): Command {
    const content =
      message === undefined ? [GAP] : typeof message === 'string' ? [TEXT, Buffer.from(message)] : [BYTES, message];
    return ['PUBLISH', this.channelOf(topic), Buffer.concat([this.#origin, ...content])];
  }

  /** Undoes `publish`. It gives nothing for this machine's own payloads, or for a kind from a later release. */
  read(payload: Buffer, channel: Buffer): { topic: string; message: Message | undefined } | undefined {
    if (this.#origin.equals(payload.subarray(0, ORIGIN_BYTES))) return undefined;
    const name = channel.toString().slice(this.#prefix.length);
    const topic = name === 'logins' ? EVERYONE : name.slice('topic:'.length);
    const [kind, content] = [payload[ORIGIN_BYTES], payload.subarray(ORIGIN_BYTES + 1)];
    if (kind === TEXT[0]) return { topic, message: content.toString() };
    if (kind === BYTES[0]) return { topic, message: Buffer.from(content) };
    return kind === GAP[0] ? { topic, message: undefined } : undefined;
  }
}
