import { logAbout } from '../../base/log.js';
import { MAX_FIELDS, withFields } from '../../base/log-fields.js';
import type { Fields, Origin } from '../../base/log-lines.js';
import type { RequestLog } from '../request/request.js';

/** `req.log`. Its methods need no `this`, like those of `log`, so they can be passed on as callbacks. */
export class RequestLogger implements RequestLog {
  /** `set` replaces them. On a pool thread, `in-thread/task.ts` first puts those of the main thread here. */
  fields: Fields | undefined;
  readonly #origin: () => Origin;

  constructor(origin: () => Origin) {
    this.#origin = origin;
  }

  readonly info = (message: string, ...details: unknown[]): void => logAbout(this.#origin(), 'INFO', message, details);
  readonly warn = (message: string, ...details: unknown[]): void => logAbout(this.#origin(), 'WARN', message, details);
  readonly error = (message: string, ...details: unknown[]): void =>
    logAbout(this.#origin(), 'ERROR', message, details);

  /** A mistake here gets a warning and no throw, since a log line is not worth a failed request. */
  readonly set = (given: object): void => {
    try {
      if (typeof given !== 'object' || given === null || Array.isArray(given)) {
        this.warn("req.log.set takes an object of fields, such as { team: 'main' }");
        return;
      }
      const { fields, isWhole } = withFields(this.fields, given);
      this.fields = fields;
      if (!isWhole) this.warn(`req.log.set left out some fields, since a request can have only ${MAX_FIELDS}`);
    } catch (error) {
      this.warn('req.log.set could not list the fields that it was given', error);
    }
  };
}
