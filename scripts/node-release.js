// Installs another release of Node, for the tests and the benchmark. `node scripts/node-release.js 24` prints its path.

import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CACHE = fileURLToPath(new URL('../node_modules/.cache', import.meta.url));

/** What an installer prints goes to stderr, so that stdout holds only the path. */
const run = (command, ...flags) => execFileSync(command, flags, { stdio: ['ignore', 2, 2] });

function fromCondaForge(major) {
  const folder = join(CACHE, `node-${major}-conda-forge`);
  const program = join(folder, 'bin/node');
  if (!existsSync(program)) {
    run('micromamba', 'create', '-qy', '-p', folder, '--override-channels', '-c', 'conda-forge', `nodejs=${major}`);
  }
  return program;
}

function fromNpm(major) {
  const [folder, name] = [join(CACHE, `node-${major}-npm`), `node-${process.platform}-${process.arch}`];
  const program = join(folder, 'node_modules', name, 'bin/node');
  if (!existsSync(program)) {
    console.error(`micromamba is not on PATH, so Node ${major} comes from ${name}, a third party's copy on npm.`);
    run('npm', 'install', '--prefix', folder, '--no-save', '--no-bin-links', '--ignore-scripts', `${name}@${major}`);
  }
  return program;
}

/** The program of a release of Node. conda-forge's build comes first, since Node's makers publish none on npm. */
export function nodeOf(major) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  return spawnSync('micromamba', ['--version']).status === 0 ? fromCondaForge(major) : fromNpm(major);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(nodeOf(process.argv[2]));
