import { createPublicKey, type KeyObject } from 'node:crypto';
import { calculateJwkThumbprint, FlattenedSign, type JWK, type JWSHeaderParameters } from 'jose';
import { log, notice } from '../base/log.js';
import type { AcmeSettings } from './options.js';
import { type Answer, jsonOf, Refusal, retryAfterMsOf, send, unlessRefused } from './transport.js';

const MAX_NONCE_TRIES = 20;

/** RFC 8555 §7.1.1. */
interface Directory {
  readonly newNonce: string;
  readonly newAccount: string;
  readonly newOrder: string;
  readonly renewalInfo?: string;
  readonly meta?: { readonly termsOfService?: string; readonly externalAccountRequired?: boolean };
}

/** An account at the authority, for the length of one order. */
export interface Account {
  readonly directory: Directory;
  readonly thumbprint: string;
  /** With no payload, this reads the URL (RFC 8555 §6.3). */
  post(url: string, payload?: object): Promise<Answer>;
}

/** When the authority would like a certificate to be renewed (RFC 9773 §4.2). */
export interface Advice {
  readonly start: number;
  readonly end: number;
  readonly explanationUrl: string | undefined;
  readonly retryAfterMs: number | undefined;
}

function signJws(header: JWSHeaderParameters, payload: object | undefined, key: KeyObject | Buffer): Promise<object> {
  return new FlattenedSign(Buffer.from(payload ? JSON.stringify(payload) : '')).setProtectedHeader(header).sign(key);
}

/** Signs requests with one key. Each answer brings the nonce for the next request. */
class Signer {
  readonly jwk: JWK;
  /** Until the account's URL is known, requests carry the public key itself. */
  accountUrl: string | undefined;
  readonly #key: KeyObject;
  readonly #nonceUrl: string;
  readonly #signal: AbortSignal;
  #nonce: unknown;

  constructor(key: KeyObject, nonceUrl: string, signal: AbortSignal) {
    this.jwk = createPublicKey(key).export({ format: 'jwk' });
    this.#key = key;
    this.#nonceUrl = nonceUrl;
    this.#signal = signal;
  }

  async post(url: string, payload?: object): Promise<Answer> {
    for (let tries = 1; ; tries++) {
      try {
        return unlessRefused(await this.#postOnce(url, payload));
      } catch (error) {
        // An authority may refuse any nonce, and the request is then safe to repeat (RFC 8555 §6.5).
        if (!(error instanceof Refusal && error.kind === 'badNonce') || tries === MAX_NONCE_TRIES) throw error;
      }
    }
  }

  async #postOnce(url: string, payload: object | undefined): Promise<Answer> {
    const nonce =
      this.#nonce ?? unlessRefused(await send('HEAD', this.#nonceUrl, this.#signal)).headers['replay-nonce'];
    this.#nonce = undefined;
    const signer = this.accountUrl === undefined ? { jwk: this.jwk } : { kid: this.accountUrl };
    const jws = await signJws({ alg: 'ES256', nonce, url, ...signer }, payload, this.#key);
    const answer = await send('POST', url, this.#signal, JSON.stringify(jws));
    this.#nonce = answer.headers['replay-nonce'];
    return answer;
  }
}

/** An ACME server: its directory, its accounts and its advice on renewals. */
export class Authority {
  readonly #settings: AcmeSettings;
  readonly #signal: AbortSignal;
  readonly #readKey: () => Promise<KeyObject>;
  #loggingIn: Promise<{ key: KeyObject; url: string; directory: Directory }> | undefined;

  constructor(settings: AcmeSettings, readKey: () => Promise<KeyObject>, signal: AbortSignal) {
    this.#settings = settings;
    this.#readKey = readKey;
    this.#signal = signal;
  }

  /** Orders that begin together share one login, so that they register one account. */
  async account(): Promise<Account> {
    this.#loggingIn ??= this.#logIn().finally(() => {
      this.#loggingIn = undefined;
    });
    const { key, url, directory } = await this.#loggingIn;
    const signer = new Signer(key, directory.newNonce, this.#signal);
    signer.accountUrl = url;
    return { directory, thumbprint: await calculateJwkThumbprint(signer.jwk), post: signer.post.bind(signer) };
  }

  /** Gives nothing if this authority offers no advice. */
  async adviceOn(renewalId: string): Promise<Advice | undefined> {
    const { renewalInfo } = await this.#directory();
    if (renewalInfo === undefined) return undefined;
    const answer = unlessRefused(await send('GET', `${renewalInfo.replace(/\/$/, '')}/${renewalId}`, this.#signal));
    const info = jsonOf<{ suggestedWindow?: { start: string; end: string }; explanationURL?: string }>(answer);
    const start = Date.parse(info.suggestedWindow?.start ?? '');
    const end = Date.parse(info.suggestedWindow?.end ?? '');
    if (!(start < end)) throw new Error("The authority's answer has no valid window");
    return { start, end, explanationUrl: info.explanationURL, retryAfterMs: retryAfterMsOf(answer) };
  }

  async #directory(): Promise<Directory> {
    const { directoryUrl } = this.#settings;
    const directory = jsonOf<Directory>(unlessRefused(await send('GET', directoryUrl, this.#signal)));
    if (directory.newNonce && directory.newAccount && directory.newOrder) return directory;
    throw new Error(`${directoryUrl} is not an ACME directory`);
  }

  /** The key finds its account, so no URL is stored that could go out of date. */
  async #logIn(): Promise<{ key: KeyObject; url: string; directory: Directory }> {
    const key = await this.#readKey();
    const directory = await this.#directory();
    const signer = new Signer(key, directory.newNonce, this.#signal);
    const contact = this.#settings.email === undefined ? undefined : [`mailto:${this.#settings.email}`];
    const answer = await signer.post(directory.newAccount, { onlyReturnExisting: true }).catch((error: unknown) => {
      if (error instanceof Refusal && error.kind === 'accountDoesNotExist')
        return this.#register(signer, directory, contact);
      throw error;
    });
    const url = answer.headers.location;
    if (url === undefined) throw new Error('The authority gave the account no URL');
    signer.accountUrl = url;
    const isNew = answer.status === 201;
    if (contact && !isNew && String(jsonOf<{ contact?: string[] }>(answer).contact) !== String(contact))
      await signer.post(url, { contact }).catch((error: unknown) => {
        if (!(error instanceof Refusal)) throw error;
        log.warn(`The account keeps its earlier email address. ${error.message}`);
      });
    return { key, url, directory };
  }

  async #register(signer: Signer, { newAccount, meta }: Directory, contact: string[] | undefined): Promise<Answer> {
    const { eab } = this.#settings;
    if (meta?.externalAccountRequired && !eab)
      throw new Error('The authority needs an external account binding; set TURNPIKE_ACME_EAB, or "eab" in code');
    const externalAccountBinding =
      eab &&
      (await signJws({ alg: 'HS256', kid: eab.kid, url: newAccount }, signer.jwk, Buffer.from(eab.key, 'base64url')));
    const answer = await signer.post(newAccount, { termsOfServiceAgreed: true, contact, externalAccountBinding });
    const terms = meta?.termsOfService ? `, under the terms at ${meta.termsOfService}` : '';
    notice(`Registered the account ${answer.headers.location}${terms}`);
    return answer;
  }
}
