import { formatEntry, logsJson } from '../base/log-lines.js';

/** As in jwebserver. */
export const BAD_ARGUMENTS = 1;
export const FAILED_START = 2;

/** Ends the command with this message and exit code. */
export class CommandFailure extends Error {
  readonly exitCode: number;

  constructor(exitCode: number, message: string) {
    super(message);
    this.exitCode = exitCode;
  }
}

export function failureLine(message: string): string {
  return logsJson() ? formatEntry({ level: 'ERROR', message }) : `turnpike: ${message}\n`;
}
