import { isUtf8 } from 'node:buffer';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { BAD_ARGUMENTS, CommandFailure } from './exit.js';

const MAX_INPUT_BYTES = 64 * 1024;
const INTERRUPTED = 130;

/** All of standard input, less its final newline and the byte order mark that PowerShell adds. */
export async function passwordFromStdin(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk as Buffer]);
    if (bytes.length > MAX_INPUT_BYTES)
      throw new CommandFailure(BAD_ARGUMENTS, 'the password on standard input is too long');
  }
  if (!isUtf8(bytes) || bytes.includes(0))
    throw new CommandFailure(BAD_ARGUMENTS, 'the password on standard input is not UTF-8');
  return bytes
    .toString()
    .replace(/^\ufeff/, '')
    .replace(/\r?\n$/, '');
}

/** Asks twice, and shows nothing of what is typed. */
export async function passwordFromPrompt(): Promise<string> {
  if (!process.stdin.isTTY) {
    throw new CommandFailure(BAD_ARGUMENTS, 'there is no terminal to ask for the password on; use --password-stdin');
  }
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: nowhere, terminal: true, historySize: 0 });
  terminal.on('SIGINT', () => terminal.close());
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const { done, value } = await lines.next();
    process.stderr.write('\n');
    if (done) throw new CommandFailure(INTERRUPTED, 'nothing was changed');
    return value;
  };
  try {
    const password = await ask('Password: ');
    if ((await ask('Again: ')) !== password) throw new CommandFailure(BAD_ARGUMENTS, 'the passwords differ');
    return password;
  } finally {
    terminal.close();
  }
}
