import type { LoginNews, Message, TopicNote } from '../contract.js';
import { Outbox } from '../outbox.js';
import { type Ask, EVERYONE, type Format } from './format.js';
import { Unheard } from './unheard.js';

/** A claim waits behind these, and has little time. */
const MAX_UNANSWERED_MESSAGES = 4000;

/**
 * Sends messages and revocations to other machines. A revocation that may have been lost is sent again. A message is
 * not, since it must arrive at most once: its topic's readers are told of a gap instead.
 */
export class Publisher {
  readonly #format: Format;
  readonly #ask: Ask;
  readonly #topics = new Unheard(EVERYONE);
  readonly #revokedUsers = new Unheard<string | undefined>(undefined);
  readonly #outbox = new Outbox('Redis', (notes, done) => {
    this.#handedOver = this.#handedOver.then(() => this.#handOver(notes as readonly TopicNote[], done));
  });
  #handedOver: Promise<void> = Promise.resolve();
  #unansweredMessages = 0;

  constructor(format: Format, ask: Ask) {
    this.#format = format;
    this.#ask = ask;
  }

  pass(note: TopicNote): void {
    this.#outbox.add(note);
  }

  /** Failed logins that are lost stay so. Each such news is a total, which the client's next failure sends again. */
  async tell(news: LoginNews): Promise<boolean> {
    if (news.kind === 'revocation') this.#revokedUsers.onSent(news.name);
    const wasTaken = (await this.#ask(this.#format.publish(EVERYONE, JSON.stringify(news)))) !== undefined;
    if (news.kind === 'revocation' && !wasTaken) this.#revokedUsers.onMissed(news.name);
    return wasTaken;
  }

  async catchUp(): Promise<void> {
    await Promise.all([
      this.#topics.catchUp((topic) => this.#publish(topic, undefined)),
      this.#revokedUsers.catchUp((name) => this.tell({ kind: 'revocation', name })),
    ]);
  }

  onConfirmed(): void {
    this.#topics.onConfirmed();
    this.#revokedUsers.onConfirmed();
  }

  onLost(): void {
    this.#topics.onLost();
    this.#revokedUsers.onLost();
  }

  /** Resolves when every message is on its way. */
  flush(): Promise<void> {
    this.#outbox.flush();
    return this.#handedOver;
  }

  async #handOver(notes: readonly TopicNote[], done: () => void): Promise<void> {
    this.#unansweredMessages += notes.length;
    // Nothing of a topic may pass before its readers have been told of a gap in it.
    const replies = notes.map(([, topic, message]) => this.#topics.has(topic) || this.#publish(topic, message));
    const answered = Promise.all(replies).then(() => {
      this.#unansweredMessages -= notes.length;
      done();
    });
    if (this.#unansweredMessages > MAX_UNANSWERED_MESSAGES) await answered;
  }

  async #publish(topic: string, message: Message | undefined): Promise<boolean> {
    this.#topics.onSent(topic);
    const wasTaken = (await this.#ask(this.#format.publish(topic, message))) !== undefined;
    if (!wasTaken) this.#topics.onMissed(topic);
    return wasTaken;
  }
}
