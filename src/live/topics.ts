import { invalidArgument } from '../base/errors.js';
import { Bus, type TopicListener } from '../bus/bus.js';
import type { Message } from '../bus/contract.js';
import type { Wire } from '../http/websocket/upgrade.js';
import type { Straggler } from './stragglers.js';
import { Stragglers } from './stragglers.js';
import { Subscription } from './subscription.js';

const MAX_TOPIC_LENGTH = 1024;
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
/** The engine's own publish does not say who has fallen behind, so the sockets are asked after this much. */
const BYTES_BETWEEN_CHECKS = 64 * 1024;
const MAX_FRAME_HEAD_BYTES = 10;
/**
 * After a gap, a topic stays subscribed this long for the clients that come back. That spares the primary and Redis
 * from leaving every topic and joining it again, and those clients from the moment that a new subscription takes.
 */
const HOLD_MS = 10_000;
const RELEASE = { topics: 1000, everyMs: 25 };

/** A WebSocket, as a topic sees it. */
export interface Subscriber extends Straggler {
  readonly wire: Wire;
  checkBacklog(lastMessageBytes: number): void;
}

export type FanOut = (topic: string, message: Message, sockets: Iterable<{ readonly wire: Wire }>) => void;

interface Audience {
  readonly sockets: Set<Subscriber>;
  readonly readers: Set<Subscription>;
  /** How many recent gaps keep it, even if it is empty. */
  holds: number;
}

/** Half of a surrogate pair would go out as bytes that are not UTF-8, at which a browser closes its socket. */
function wellFormed(text: string): string {
  return (text as string & { toWellFormed(): string }).toWellFormed();
}

export function checkedTopic(topic: string): string {
  if (typeof topic === 'string' && topic !== '' && topic.length <= MAX_TOPIC_LENGTH) return wellFormed(topic);
  throw invalidArgument(`A topic must be a string of 1 to ${MAX_TOPIC_LENGTH} characters`);
}

export function checkedMessage(message: Message): Message {
  if (typeof message === 'string') return wellFormed(message);
  if (message instanceof Uint8Array) return message;
  throw invalidArgument('A message must be a string or bytes; JSON.stringify makes a string of any value');
}

/** Who listens to what in this process. The bus is told of each topic's first listener, and of its last. */
export class Topics implements TopicListener {
  readonly bus = new Bus(this);
  fanOut: FanOut | undefined;
  readonly #audiences = new Map<string, Audience>();
  readonly #unchecked = new Set<Audience>();
  readonly #stragglers = new Stragglers();
  #uncheckedBytes = 0;

  topics(): Iterable<string> {
    return this.#audiences.keys();
  }

  publish(givenTopic: string, given: Message): void {
    const [topic, checked] = [checkedTopic(givenTopic), checkedMessage(given)];
    if (Buffer.byteLength(checked) > MAX_MESSAGE_BYTES)
      throw invalidArgument('A published message cannot be larger than 16 MiB');
    // Bytes are copied, since they wait in queues after the caller has moved on.
    const message = typeof checked === 'string' ? checked : Buffer.from(checked);
    this.bus.publish(topic, message);
    this.onMessage(topic, message);
  }

  onMessage(topic: string, message: Message): void {
    const audience = this.#audiences.get(topic);
    if (audience === undefined) return;
    // Each reader gets bytes of its own, which it may change or keep.
    for (const reader of audience.readers) reader.push(typeof message === 'string' ? message : Buffer.from(message));
    if (audience.sockets.size === 0) return;
    this.fanOut?.(topic, message, audience.sockets);
    this.#unchecked.add(audience);
    const bytes = Buffer.byteLength(message);
    this.#uncheckedBytes += bytes + MAX_FRAME_HEAD_BYTES;
    if (this.#uncheckedBytes < BYTES_BETWEEN_CHECKS) return;
    for (const { sockets } of this.#unchecked) for (const socket of sockets) socket.checkBacklog(bytes);
    this.#unchecked.clear();
    this.#uncheckedBytes = 0;
  }

  onGap(topic: string): void {
    const held = topic === '' ? [...this.#audiences.keys()] : this.#audiences.has(topic) ? [topic] : [];
    for (const name of held) this.#cutOff(name);
    if (held.length > 0) setTimeout(() => this.#release(held), HOLD_MS).unref();
  }

  read(givenTopic: string, signal: AbortSignal | undefined): Subscription {
    const topic = checkedTopic(givenTopic);
    const stop = (): void => void reader.return();
    const reader = new Subscription(() => {
      signal?.removeEventListener('abort', stop);
      this.#leave(topic, ({ readers }) => readers.delete(reader));
    });
    this.#audienceOf(topic).readers.add(reader);
    if (signal?.aborted) stop();
    else signal?.addEventListener('abort', stop);
    return reader;
  }

  add(topic: string, socket: Subscriber): void {
    this.#audienceOf(topic).sockets.add(socket);
  }

  remove(topic: string, socket: Subscriber): void {
    this.#leave(topic, ({ sockets }) => sockets.delete(socket));
  }

  endReaders(): void {
    this.#stragglers.tellAllNow();
    for (const { readers } of this.#audiences.values()) for (const reader of readers) reader.end();
  }

  /** Its listeners get nothing more, since a later message would hide the gap from a client that resumes from it. */
  #cutOff(topic: string): void {
    const audience = this.#audienceOf(topic);
    audience.holds++;
    for (const socket of audience.sockets) socket.wire.unsubscribe(topic);
    for (const listeners of [audience.sockets, audience.readers]) {
      for (const listener of listeners) this.#stragglers.add(listener);
      listeners.clear();
    }
  }

  #release(held: string[]): void {
    for (const topic of held.splice(-RELEASE.topics)) this.#leave(topic, (audience) => audience.holds--);
    if (held.length > 0) setTimeout(() => this.#release(held), RELEASE.everyMs).unref();
  }

  #audienceOf(topic: string): Audience {
    const known = this.#audiences.get(topic);
    if (known) return known;
    const audience: Audience = { sockets: new Set(), readers: new Set(), holds: 0 };
    this.#audiences.set(topic, audience);
    this.bus.subscribe(topic);
    return audience;
  }

  #leave(topic: string, remove: (audience: Audience) => void): void {
    const audience = this.#audiences.get(topic);
    if (audience) remove(audience);
    if (audience === undefined || audience.sockets.size + audience.readers.size + audience.holds > 0) return;
    this.#audiences.delete(topic);
    this.#unchecked.delete(audience);
    this.bus.unsubscribe(topic);
  }
}
