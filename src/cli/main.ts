#!/usr/bin/env node
import { CommanderError } from 'commander';
import { codeOf, messageOf } from '../base/errors.js';
import { startLoggingJson } from '../base/log-lines.js';
import { flushLogs, outputTo } from '../base/output.js';
import { BAD_ARGUMENTS, CommandFailure, FAILED_START, failureLine } from './exit.js';
import { createProgram, modernise } from './program.js';

function exitCodeFor(error: unknown): number {
  if (error instanceof CommandFailure || error instanceof CommanderError) return error.exitCode;
  return codeOf(error) === 'TURNPIKE_INVALID_ARGUMENT' ? BAD_ARGUMENTS : FAILED_START;
}

const args = modernise(process.argv.slice(2));
// This is read ahead of the parser, so that a mistake in another flag is reported as JSON too.
if (/ (-o ?|--output[ =])json /.test(` ${args.join(' ')} `)) startLoggingJson();

try {
  await createProgram(args).parseAsync(args, { from: 'user' });
} catch (error) {
  // Commander has printed its own.
  if (!(error instanceof CommanderError)) outputTo(process.stderr).write(failureLine(messageOf(error)));
  await flushLogs();
  process.exit(exitCodeFor(error));
}
