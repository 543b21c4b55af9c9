import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { ignore } from '../../base/async.js';

/** Reads lists of process ids until its pipe closes, which it does however the primary ends; then kills the last list. */
const SCRIPT = '(while read -r line <&3; do pids=$line; done; [ -z "$pids" ] || kill -9 $pids) &';

function startShell(): Socket | undefined {
  // When process 1 of a container ends, the kernel ends the rest.
  if (process.platform === 'win32' || process.pid === 1) return undefined;
  const shell = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['ignore', 'ignore', 'ignore', 'pipe'], detached: true });
  shell.on('error', ignore).unref();
  return (shell.stdio?.[3] as Socket | undefined)?.on('error', ignore).unref();
}

/**
 * Ends the workers of a primary that was killed. A healthy worker notices by itself, but one whose event
 * loop is stuck would keep the port. A waiting shell costs far less than a watchdog thread in each worker.
 */
export class Reaper {
  #pipe: Socket | undefined;

  watch(pids: readonly number[]): void {
    // It is started only now, so that the first worker is booting meanwhile.
    this.#pipe ??= pids.length > 0 ? startShell() : undefined;
    this.#pipe?.write(`${pids.join(' ')}\n`);
  }

  dismiss(): void {
    this.#pipe?.end('\n');
  }
}
