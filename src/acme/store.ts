// Format 1 of the store. What users have stored must keep opening, so another format needs another top folder.
//
//   acme-format-1/
//     placeholder.pem              served until there is a certificate
//     challenges/TOKEN             the answer to a challenge, which any machine's workers give
//     HOST-HASH/                   one authority, by its directory's URL
//       account.pem                the account's key
//       names/NAME/certificate.pem the chain, and then its key
//       names/NAME/failures.json   { "count", "retryAt", "reason" }
//       names/NAME/claims/         a file for each process that is ordering
import { createHash, type KeyObject } from 'node:crypto';
import { chmod, copyFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../base/async.js';
import { fileProblem, messageOf } from '../base/errors.js';
import { log } from '../base/log.js';
import { createIfMissing, readIfThere, remove, replace, unlessClaimed } from './private-files.js';
import { checkIssued, type Issued, isUsablePem, newKey, parseKey, pemOfKey, placeholderPem } from './x509.js';

/** The orders for one name that have failed in a row. */
export interface Failures {
  readonly count: number;
  readonly retryAt: number;
  readonly reason: string;
}

/** The copy is for a person who wants to know what happened, or to mend it. */
async function reportDamage(file: string, error: unknown): Promise<void> {
  log.warn(`${file} is damaged, and will be replaced: ${messageOf(error)}`);
  await copyFile(file, `${file}.damaged`).catch(ignore);
}

/** What is stored for one name. */
export class NameFolder {
  readonly name: string;
  readonly certificateFile: string;
  readonly failuresFile: string;
  readonly #claims: string;
  #lastRead: { text: string; issued: Issued | undefined } | undefined;

  constructor(name: string, path: string) {
    this.name = name;
    this.certificateFile = join(path, 'certificate.pem');
    this.failuresFile = join(path, 'failures.json');
    this.#claims = join(path, 'claims');
  }

  /** Gives nothing if the certificate is missing or damaged. */
  async readCertificate(): Promise<Issued | undefined> {
    const text = await readIfThere(this.certificateFile);
    if (text === undefined) return undefined;
    if (text === this.#lastRead?.text) return this.#lastRead.issued;
    let issued: Issued | undefined;
    try {
      issued = checkIssued(this.name, text, parseKey(text));
    } catch (error) {
      await reportDamage(this.certificateFile, error);
    }
    // Workers read the file themselves, and refuse some of what an editor may have done to it.
    if (issued && issued.pem !== text) await this.writeCertificate(issued).catch(ignore);
    this.#lastRead = { text: issued?.pem ?? text, issued };
    return issued;
  }

  writeCertificate({ pem }: Issued): Promise<void> {
    return replace(this.certificateFile, pem);
  }

  /** A damaged record counts as none. It is written anew before the next order, so that costs one order at most. */
  async readFailures(): Promise<Failures | undefined> {
    const text = await readIfThere(this.failuresFile);
    try {
      const { count, retryAt, reason } = JSON.parse(text ?? '');
      const failures = { count, retryAt: Date.parse(retryAt), reason: String(reason) };
      return Number.isInteger(count) && count > 0 && failures.retryAt > 0 ? failures : undefined;
    } catch {
      return undefined;
    }
  }

  writeFailures(failures: Failures): Promise<void> {
    return replace(this.failuresFile, `${JSON.stringify({ ...failures, retryAt: new Date(failures.retryAt) })}\n`);
  }

  forgetFailures(): Promise<void> {
    return remove(this.failuresFile);
  }

  unlessClaimed(work: () => Promise<void>): Promise<void> {
    return unlessClaimed(this.#claims, work);
  }
}

/** What is stored for one authority. Several machines may use it at once. */
export class Store {
  readonly root: string;
  readonly challenges: string;
  readonly placeholderFile: string;
  readonly #authority: string;

  constructor(storage: string, directoryUrl: string) {
    const host = new URL(directoryUrl).hostname.replace(/[^\w.-]/g, '_');
    const hash = createHash('sha256').update(directoryUrl).digest('hex').slice(0, 12);
    this.root = join(storage, 'acme-format-1');
    this.challenges = join(this.root, 'challenges');
    this.placeholderFile = join(this.root, 'placeholder.pem');
    this.#authority = join(this.root, `${host}-${hash}`);
  }

  folderOf(name: string): NameFolder {
    return new NameFolder(name, join(this.#authority, 'names', name));
  }

  /** A store that came back from a backup may have lost its modes. */
  async makePrivate(): Promise<void> {
    const stats = await stat(this.root).catch(ignore);
    if (stats === undefined || (stats.mode & 0o077) === 0) return;
    await chmod(this.root, 0o700).catch((error: unknown) =>
      log.warn(`Other users can open ${this.root}, and its mode cannot be changed: ${fileProblem(error)}`),
    );
  }

  /** A sound one is left alone, since another machine's workers may be reading it. */
  async ensurePlaceholder(): Promise<void> {
    const text = await readIfThere(this.placeholderFile);
    if (text === undefined) await createIfMissing(this.placeholderFile, placeholderPem());
    else if (!isUsablePem(text)) await replace(this.placeholderFile, placeholderPem());
  }

  /** It is stored before the authority hears of it, so no crash can lead to a second account. */
  async accountKey(): Promise<KeyObject> {
    const file = join(this.#authority, 'account.pem');
    const text = await readIfThere(file);
    try {
      if (text !== undefined) return parseKey(text);
    } catch (error) {
      await reportDamage(file, error);
    }
    await (text === undefined ? createIfMissing : replace)(file, pemOfKey(newKey()));
    return parseKey((await readIfThere(file)) ?? '');
  }

  /** Workers give this answer for as long as the work runs. */
  async whileAnswering(token: string, answer: string, work: () => Promise<void>): Promise<void> {
    // The token comes from the authority, and is about to name a file.
    if (!/^[\w-]{1,200}$/.test(token)) throw new Error("The authority's challenge has a malformed token");
    const file = join(this.challenges, token);
    await replace(file, answer);
    await work().finally(() => remove(file));
  }
}
