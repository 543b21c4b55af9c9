/** The second kind of quoted value is a browser's, which does not escape a backslash at the end of a name. */
const PARAMETER = /;\s*([^\s;="]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"(?=\s*(?:;|$))|"([^"]*)"|([^;]*))/g;

/** `trim` would also take the byte 0xA0, in which a UTF-8 `à` ends. */
function withoutFinalSpace(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ' || text[end - 1] === '\t') end--;
  return text.slice(0, end);
}

/** The parameters of a header such as `Content-Type`, by lower-case name (RFC 9110 §5.6.6). The first of a name counts. */
export function parametersOf(header: string): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const [, name = '', escaped, literal, bare = ''] of header.matchAll(PARAMETER)) {
    // Other backslashes stay, since old browsers send a Windows path as it is.
    const value = escaped?.replace(/\\(["\\])/g, '$1') ?? literal ?? withoutFinalSpace(bare);
    if (!parameters.has(name.toLowerCase())) parameters.set(name.toLowerCase(), value);
  }
  return parameters;
}

/** Such as `text/html`, in lower case and without parameters. */
export function mediaTypeOf(header: string): string {
  return (header.split(';', 1)[0] as string).trim().toLowerCase();
}
