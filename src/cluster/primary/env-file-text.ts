import { isUtf8 } from 'node:buffer';
import { parseEnv } from 'node:util';

const SAVE_AS_UTF8 = 'save the file as UTF-8';
/** Linux starts no process that has a longer variable. */
const MAX_VARIABLE_BYTES = 128 * 1024;

function utf16Of(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

/** Node 20 takes a line that has no `=`, even one of spaces alone, for the start of the next name. */
function cleanName(name: string): string {
  const lastLine = name.slice(name.lastIndexOf('\n') + 1);
  return lastLine.trim().replace(/^export\s+/, '');
}

/**
 * The variables of an env file, in Node's syntax. Node itself reads only plain UTF-8, and takes a byte order mark
 * for part of the first name. An error's message is a clause to follow the file's name, and never holds a value.
 */
export function decodeEnvFile(bytes: Buffer): Map<string, string> {
  const utf16 = utf16Of(bytes);
  const text = new TextDecoder(utf16).decode(bytes).replace(/\r\n?/g, '\n');
  if (text.includes('\0'))
    throw new Error(`it has zero bytes, as UTF-32 has, or UTF-16 with no byte order mark; ${SAVE_AS_UTF8}`);
  const mayHaveLostBytes = utf16 !== undefined || !isUtf8(bytes);
  const variables = new Map<string, string>();
  for (const [given, value = ''] of Object.entries(parseEnv(text))) {
    const name = cleanName(given);
    if (name === '' || name.startsWith('#')) continue;
    // A comment in an old code page does no harm, so only the variables are checked.
    if (mayHaveLostBytes && `${name}${value}`.includes('\ufffd'))
      throw new Error(`${JSON.stringify(name)} is not valid ${utf16 ? 'UTF-16' : 'UTF-8'}; ${SAVE_AS_UTF8}`);
    if (Buffer.byteLength(`${name}=${value}`) >= MAX_VARIABLE_BYTES)
      throw new Error(`${JSON.stringify(name.slice(0, 64))} is too long: a variable must be under 128 KiB`);
    variables.set(name, value);
  }
  return variables;
}
