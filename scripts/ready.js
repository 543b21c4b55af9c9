// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work in a fresh clone.
//   --dev         the development tools are needed even if the build is current
//   --force       build even if the build is current
//   --no-install  npm is installing already
import { execFileSync, execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const STAMP = 'dist/.stamp';
const COMPILER = 'node_modules/typescript/bin/tsc';
// Progress goes to stderr: stdout belongs to the command that follows, or to `npm pack --json`.
const toStderr = { stdio: ['ignore', 2, 2] };
const hasFlag = (flag) => process.argv.includes(flag);
const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

// Contents, not dates: a clone or a copy into an image changes every date.
function sourceDigest() {
  const sources = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const hash = createHash('sha256');
  for (const file of ['tsconfig.json', 'scripts/bundle.js', ...sources.sort().map((name) => `src/${name}`)]) {
    hash.update(file).update(readFileSync(file));
  }
  return hash.digest('hex');
}

function isBuilt() {
  if (!existsSync(STAMP)) return false;
  return !existsSync('src') || readFileSync(STAMP, 'utf8') === sourceDigest();
}

function isInstalled(withTools) {
  return Object.entries(readJson('package-lock.json').packages).every(([folder, locked]) => {
    if (folder === '' || locked.optional || locked.devOptional || (locked.dev && !withTools)) return true;
    const manifest = `${folder}/package.json`;
    return existsSync(manifest) && readJson(manifest).version === locked.version;
  });
}

function build() {
  if (!existsSync(COMPILER)) {
    console.error('Not built: the compiler is a development dependency. Run `npm run build`.');
    return;
  }
  rmSync('dist', { recursive: true, force: true });
  execFileSync(process.execPath, [COMPILER], toStderr);
  execFileSync(process.execPath, ['scripts/bundle.js'], toStderr);
  chmodSync('dist/cli/main.js', 0o755);
  writeFileSync(STAMP, sourceDigest());
}

try {
  if (!hasFlag('--no-install') && !isInstalled(hasFlag('--dev') || !isBuilt())) {
    execSync('npm ci --include=dev --ignore-scripts', toStderr);
  }
  if (hasFlag('--force') || !isBuilt()) build();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
