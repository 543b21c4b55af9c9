import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { folder, REPO } from './files.js';

/** Builds an earlier release from the history, with this checkout's packages, and gives its folder. */
export function buildRelease(commit, finished) {
  const cwd = folder({}, finished);
  const archive = ['archive', commit, 'src', 'package.json', 'tsconfig.json'];
  execFileSync('tar', ['-x'], { cwd, input: execFileSync('git', archive, { cwd: REPO, maxBuffer: 2 ** 26 }) });
  symlinkSync(join(REPO, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck'], { cwd });
  return cwd;
}
