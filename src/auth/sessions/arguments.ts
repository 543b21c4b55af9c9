// What an application hands to `login`, `start`, `update` and `logout`. It is checked before any session begins or ends.
import { invalidArgument, messageOf } from '../../base/errors.js';
import { checkOptions, type Rules, required, rule } from '../../base/options.js';
import type { RoutedRequest } from '../../http/exchange/routed-request.js';
import { isWebResponse, replyFrom } from '../../http/fetch/web-response.js';
import { type HttpResponse, Reply } from '../../http/response/response.js';
import { usableName } from '../users/credentials.js';
import { MAX_NAME_BYTES } from '../users/user-names.js';

interface Newcomer {
  readonly name: string;
  readonly data?: unknown;
}

const NEWCOMER_RULES: Rules<Newcomer> = {
  name: required(
    rule(`text of 1 to ${MAX_NAME_BYTES} bytes without control characters`, (value) => usableName(value) !== undefined),
  ),
  data: rule('JSON', () => true),
};

/** A copy of the data as the cookie will give it back. */
export function checkedData(owner: string, data: unknown): unknown {
  if (data === undefined) return undefined;
  if (data instanceof Promise) throw invalidArgument(`${owner}: the data is a promise; is an "await" missing?`);
  try {
    const json: string | undefined = JSON.stringify(data);
    if (json === undefined) throw new TypeError(`it is a ${typeof data}`);
    return JSON.parse(json);
  } catch (error) {
    throw invalidArgument(`${owner}: the data has no JSON form (${messageOf(error)})`);
  }
}

/** Other fields are refused: `roles`, say, come from the user's record, and would be ignored here. */
export function checkedNewcomer(owner: string, given: Newcomer): Newcomer {
  checkOptions(owner, given, NEWCOMER_RULES);
  return { name: usableName(given.name) as string, data: checkedData(owner, given.data) };
}

export async function checkedResponse(
  owner: string,
  req: RoutedRequest,
  response: unknown,
): Promise<HttpResponse | undefined> {
  if (response === undefined || response instanceof Reply) return response;
  if (isWebResponse(response)) return replyFrom(response, req.exchange);
  throw invalidArgument(`${owner}: the last argument must be a response, such as redirect('/')`);
}
