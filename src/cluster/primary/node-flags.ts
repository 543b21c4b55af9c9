// What the flags that Node gave this process mean for its workers.

import { LOOPBACK } from './worker-inspector.js';

const PROGRAM_FLAG = /^(-e|-p|-pe|--eval|--print|--input-type)(=|$)/;
const ENV_FILE_FLAG = /^--env-file(-if-exists)?(?:=(.*)|$)/s;
const INSPECT_FLAG = /^--inspect(-brk|-wait)?(=|$)/;

/** The worker's own port changes at each reload, so Node is kept from printing it. */
const BEHIND_DEBUGGER_PORT = [`--inspect=${LOOPBACK}:0`, '--inspect-publish-uid=http'];

export interface EnvFile {
  readonly path: string;
  readonly isOptional: boolean;
}

export function envFilesOfNode(): EnvFile[] {
  return process.execArgv.flatMap((flag, index, flags) => {
    const match = ENV_FILE_FLAG.exec(flag);
    return match ? { path: match[2] ?? flags[index + 1] ?? '', isOptional: match[1] !== undefined } : [];
  });
}

export function hasInspectFlag(): boolean {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS ?? '').split(' ')];
  return flags.some((flag) => INSPECT_FLAG.test(flag));
}

/** Node's flags, less those that give it a program of their own, and less the env files, which the primary reads. */
export function workerFlags(isBehindDebuggerPort: boolean): string[] {
  const isDropped = (flag = ''): boolean => PROGRAM_FLAG.test(flag) || ENV_FILE_FLAG.test(flag);
  const flags = process.execArgv.filter((flag, index, all) => {
    const before = all[index - 1];
    return !isDropped(flag) && !(isDropped(before) && !before?.includes('='));
  });
  // A program can turn source maps on with a call, which its workers would not inherit.
  if (process.sourceMapsEnabled && !flags.includes('--enable-source-maps')) flags.push('--enable-source-maps');
  return isBehindDebuggerPort ? [...flags.filter((flag) => !INSPECT_FLAG.test(flag)), ...BEHIND_DEBUGGER_PORT] : flags;
}
