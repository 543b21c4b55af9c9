export const HIDDEN = '[hidden]';
const SECRET_PARAMETER =
  /token|secret|passw|api[_-]?key|signature|^(jwt|pass|pwd|sig|awsaccesskeyid|x-amz-credential)$/i;

function percentDecode(name: string): string {
  return name.replace(/%([0-7][\da-f])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** A value can be a URL with a query of its own. */
function withoutSecretValue(pair: string, isOAuthAnswer: boolean, mark: string): string {
  let offset = 0;
  for (const piece of pair.split(/(?<=[?#])/)) {
    const nameEnd = piece.indexOf('=');
    const name = nameEnd > 0 ? percentDecode(piece.slice(0, nameEnd)) : '';
    if (SECRET_PARAMETER.test(name) || (isOAuthAnswer && name === 'code'))
      return `${pair.slice(0, offset + nameEnd)}=${mark}`;
    offset += piece.length;
  }
  return pair;
}

/** @param mark Stands in place of each secret value. */
export function queryWithoutSecrets(query: string, mark: string): string {
  const pairs = query.split('&');
  const isOAuthAnswer = pairs.some((pair) => pair.startsWith('state='));
  return pairs.map((pair) => withoutSecretValue(pair, isOAuthAnswer, mark)).join('&');
}

/** Only the query is touched, since hiding any of the path would let a client conceal what it fetched. */
export function withoutSecrets(url: string): string {
  const queryAt = url.indexOf('?');
  return queryAt === -1 ? url : `${url.slice(0, queryAt)}?${queryWithoutSecrets(url.slice(queryAt + 1), HIDDEN)}`;
}
