import { setImmediate as nextTurn } from 'node:timers/promises';
import { isThenable } from '../base/async.js';
import { invalidArgument, invalidState } from '../base/errors.js';
import { addMeter } from '../base/readings.js';
import { TurnTimer } from '../base/turn-timer.js';
import { reportError } from '../http/exchange/error-reply.js';
import type { RoutedRequest } from '../http/exchange/routed-request.js';
import type { LiveConnection } from '../http/exchange/server-context.js';
import {
  GOING_AWAY,
  INTERNAL_ERROR,
  MAX_REASON_BYTES,
  maySend,
  NORMAL,
  POLICY_VIOLATION,
  SERVICE_RESTART,
  TRY_AGAIN_LATER,
} from '../http/websocket/close-codes.js';
import type { Wire, WireListener } from '../http/websocket/upgrade.js';
import { MessageQueue } from './message-queue.js';
import { checkedMessage, checkedTopic, type Subscriber, type Topics } from './topics.js';
import type { Socket, SocketHandlers } from './types.js';

/** Messages that wait for their handler. The fast engine cannot pause a WebSocket, so beyond this it is closed. */
const MAX_WAITING_BYTES = 16 * 1024 * 1024;
const MAX_TOPICS = 10_000;
/** `send` asks its caller to wait above this. */
const HIGH_WATER_BYTES = 64 * 1024;
/** After the close, a handler that takes longer may be waiting for its client, and no longer keeps the worker alive. */
const PATIENCE_MS = 5000;
/** That is likely if the client was behind. */
const PATIENCE_WITH_BACKLOG_MS = 250;

/** An engine hands over all the messages that it has read at once, and uWebSockets.js reads on while more keep coming. */
const messageTurn = new TurnTimer(4);

let openCount = 0;
addMeter((figures) => {
  figures.openSockets += openCount;
});

function cutReason(reason: string): string {
  const bytes = Buffer.alloc(MAX_REASON_BYTES);
  // `write` stops before a character that does not fit whole.
  return bytes.toString('utf8', 0, bytes.write(reason));
}

export interface SocketSetup {
  readonly req: RoutedRequest;
  readonly handlers: SocketHandlers;
  readonly topics: Topics;
  readonly protocol: string;
  readonly maxBacklogBytes: number;
}

/** One WebSocket between its engine and its handlers. It runs them in order, and contains what they throw. */
export class LiveSocket implements Socket, WireListener, LiveConnection, Subscriber {
  readonly wire: Wire;
  readonly #setup: SocketSetup;
  #release: (() => void) | undefined;
  #patience: NodeJS.Timeout | undefined;
  #topics: Set<string> | undefined;
  #waiting: MessageQueue | undefined;
  #closure: { readonly code: number; readonly reason: string } | undefined;
  #isHandling = false;
  #owesDrain = false;
  #allowance = 0;

  constructor(wire: Wire, setup: SocketSetup) {
    this.wire = wire;
    this.#setup = setup;
    this.#release = setup.req.exchange.keepOpen(this);
    openCount++;
    try {
      this.#follow(setup.handlers.open?.(this));
    } catch (error) {
      this.#fail(error);
    }
  }

  get protocol(): string {
    return this.#setup.protocol;
  }

  get bufferedBytes(): number {
    return this.wire.bufferedBytes;
  }

  send(message: string | Uint8Array): boolean {
    const checked = checkedMessage(message);
    if (this.#closure !== undefined) return false;
    if (this.wire.send(checked) || this.wire.bufferedBytes < HIGH_WATER_BYTES) return this.#closure === undefined;
    this.#owesDrain = true;
    this.checkBacklog(Buffer.byteLength(checked));
    return false;
  }

  close(code = NORMAL, reason = ''): void {
    if (!maySend(code)) throw invalidArgument('A close code must be from 1000 to 1003, 1007 to 1014, or 3000 to 4999');
    this.#waiting = undefined;
    this.end(code, cutReason(String(reason)));
  }

  subscribe(given: string): void {
    const topic = checkedTopic(given);
    if (this.#closure !== undefined || this.#topics?.has(topic)) return;
    this.#topics ??= new Set();
    if (this.#topics.size >= MAX_TOPICS) throw invalidState(`A socket cannot have more than ${MAX_TOPICS} topics`);
    this.#topics.add(topic);
    this.#setup.topics.add(topic, this);
    this.wire.subscribe(topic);
  }

  unsubscribe(given: string): void {
    const topic = checkedTopic(given);
    if (!this.#topics?.delete(topic)) return;
    this.#setup.topics.remove(topic, this);
    this.wire.unsubscribe(topic);
  }

  /** Messages that are still waiting are dropped, unless it is the server that is leaving. */
  end(code: number, reason: string): void {
    if (code !== GOING_AWAY && code !== SERVICE_RESTART) this.#waiting = undefined;
    if (this.#closure !== undefined) return;
    this.onClose(code, reason);
    this.wire.close(code, reason);
  }

  /** One message may by itself be larger than the limit, so the largest that is on its way is not held against the client. */
  checkBacklog(lastMessageBytes: number): void {
    const excess = this.wire.bufferedBytes - this.#setup.maxBacklogBytes;
    this.#allowance = excess > 0 ? Math.max(this.#allowance, lastMessageBytes) : 0;
    if (excess > this.#allowance) this.fallBehind();
  }

  fallBehind(): void {
    this.end(TRY_AGAIN_LATER, 'The reader fell behind');
  }

  onMessage(message: string | Buffer): void {
    if (this.#closure !== undefined) return;
    if (!this.#isHandling) {
      this.#handle(message);
      return;
    }
    this.#waiting ??= new MessageQueue();
    if (this.#waiting.bytes > MAX_WAITING_BYTES) this.end(POLICY_VIOLATION, 'Too many messages are waiting');
    else this.#waiting.add(message);
  }

  onPing(): void {
    // Pongs pile up too. A smaller message than this has passed `send` unchecked.
    this.checkBacklog(HIGH_WATER_BYTES);
  }

  onDrain(): void {
    if (!this.#owesDrain || this.#closure !== undefined || this.wire.bufferedBytes > 0) return;
    this.#owesDrain = false;
    void this.#contain(() => this.#setup.handlers.drain?.(this));
  }

  onClose(code: number, reason: string): void {
    if (this.#closure !== undefined) return;
    this.#closure = { code, reason };
    openCount--;
    for (const topic of this.#topics ?? []) this.#setup.topics.remove(topic, this);
    this.#topics = undefined;
    // This can come in the middle of a publish or a handler, into which the application's code must not break.
    queueMicrotask(() => {
      this.#patience = setTimeout(() => this.#letGo(), this.#owesDrain ? PATIENCE_WITH_BACKLOG_MS : PATIENCE_MS);
      this.#setup.req.exchange.abort();
      // A handler may be waiting for this call, and `close` waits for that handler.
      if (this.#owesDrain) void this.#contain(() => this.#setup.handlers.drain?.(this));
      if (!this.#isHandling) this.#goOn();
    });
  }

  #handle(message: string | Buffer): void {
    try {
      const result = this.#setup.handlers.message?.(this, message);
      this.#follow(messageTurn.count() ? Promise.all([result, nextTurn()]) : result);
    } catch (error) {
      this.#fail(error);
    }
  }

  /** If a handler has returned a promise, whatever comes next waits for it. */
  #follow(result: unknown): void {
    if (!isThenable(result)) return;
    this.#isHandling = true;
    void this.#contain(() => result).then(() => {
      this.#isHandling = false;
      this.#goOn();
    });
  }

  #goOn(): void {
    this.#patience?.refresh();
    while (!this.#isHandling) {
      const message = this.#waiting?.take();
      if (message === undefined) break;
      this.#handle(message);
    }
    const closure = this.#closure;
    if (this.#isHandling || closure === undefined) return;
    // This is the last call, so nothing ever goes on after it.
    this.#isHandling = true;
    void this.#contain(() => this.#setup.handlers.close?.(this, closure.code, closure.reason)).then(() =>
      this.#letGo(),
    );
  }

  #letGo(): void {
    clearTimeout(this.#patience);
    this.#release?.();
    this.#patience = this.#release = undefined;
  }

  async #contain(call: () => unknown): Promise<void> {
    try {
      await call();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    reportError(error, this.#setup.req);
    this.end(INTERNAL_ERROR, '');
  }
}
