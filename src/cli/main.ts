#!/usr/bin/env node
import { CommanderError } from 'commander';
import { codeOf, messageOf } from '../base/errors.js';
import { flushLogs, outputTo } from '../base/output.js';
import { BAD_ARGUMENTS, CommandFailure, FAILED_START } from './exit.js';
import { createProgram, modernise } from './program.js';

function exitCodeFor(error: unknown): number {
  if (error instanceof CommandFailure || error instanceof CommanderError) return error.exitCode;
  return codeOf(error) === 'TURNPIKE_INVALID_ARGUMENT' ? BAD_ARGUMENTS : FAILED_START;
}

try {
  await createProgram().parseAsync(modernise(process.argv.slice(2)), { from: 'user' });
} catch (error) {
  // Commander has printed its own.
  if (!(error instanceof CommanderError)) outputTo(process.stderr).write(`turnpike: ${messageOf(error)}\n`);
  await flushLogs();
  process.exit(exitCodeFor(error));
}
