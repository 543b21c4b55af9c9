import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';

/** How the primary tells its workers how many of them share the machine. */
export const WORKER_COUNT_VARIABLE = 'TURNPIKE_WORKER_COUNT';

function readOrEmpty(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

function quotaIn(folder: string): number {
  const version1 = (): string =>
    `${readOrEmpty(`${folder}/cpu.cfs_quota_us`)} ${readOrEmpty(`${folder}/cpu.cfs_period_us`)}`;
  const [quota = 0, period = 0] = (readOrEmpty(`${folder}/cpu.max`) || version1()).trim().split(/\s+/).map(Number);
  return quota > 0 && period > 0 ? quota / period : Infinity;
}

/** The tightest CPU quota of this process's cgroup and its ancestors, in CPUs. */
export function cgroupQuota(mount = '/sys/fs/cgroup', membership = '/proc/self/cgroup'): number {
  let quota = Infinity;
  for (const line of readOrEmpty(membership).split('\n')) {
    const [, controllers, group] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (group === undefined || (controllers && !controllers.split(',').includes('cpu'))) continue;
    for (let folder = group; ; folder = posix.dirname(folder)) {
      quota = Math.min(quota, quotaIn(posix.join(mount, controllers ?? '', folder)));
      if (folder === '/') break;
    }
  }
  return quota;
}

/** Node 20's `availableParallelism` knows the affinity mask, but not a container's quota. */
export function usableCpus(): number {
  return Math.max(1, Math.min(availableParallelism(), Math.ceil(cgroupQuota())));
}
