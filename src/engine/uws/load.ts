import { appendFileSync, existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { messageOf, TurnpikeError } from '../../base/errors.js';
import { isBundled, KEEP_EXTERNAL, lazyRequire } from '../../base/require.js';
import { maxHeadBytes } from '../framing.js';
import { MISSING_VERSION, retargetToOlderGlibc } from './glibc-patch.js';
import type { Engine } from './native.js';

const OFFICIAL = 'uWebSockets.js';
const PINNED = '@btc-vision/uwebsockets.js';
const TESTED_VERSION = '20.56.0';
const USE_GLIBC = 'Use a system with glibc 2.36 or newer, such as the node:24-slim image.';

let engine: Engine | undefined;

function libc(): string {
  const { header } = process.report.getReport() as { header: { glibcVersionRuntime?: string } };
  return header.glibcVersionRuntime ? `glibc ${header.glibcVersionRuntime}` : 'no glibc (musl?)';
}

function unavailable(cause: string, remedy: string): TurnpikeError {
  const { platform, arch, version } = process;
  const found = `${platform} ${arch}, Node ${version}${platform === 'linux' ? `, ${libc()}` : ''}`;
  return new TurnpikeError(
    'TURNPIKE_ENGINE_UNAVAILABLE',
    `Cannot load uWebSockets.js on ${found}: ${cause}. ${remedy}`,
  );
}

function packageFolder(): string {
  for (const name of [OFFICIAL, PINNED]) {
    try {
      return dirname(lazyRequire.resolve(name));
    } catch {
      // The official package is optional.
    }
  }
  throw unavailable(`${PINNED} is not installed`, isBundled ? KEEP_EXTERNAL : 'Run npm install.');
}

function loadRetargeted(addon: string): Engine {
  let parts: Buffer[];
  try {
    parts = retargetToOlderGlibc(readFileSync(addon));
  } catch (error) {
    throw unavailable(messageOf(error), 'Use a system with glibc 2.38 or newer.');
  }
  let folder: string | undefined;
  try {
    // Only its owner can enter the folder, so nobody can swap the file before it loads.
    folder = mkdtempSync(join(tmpdir(), 'turnpike-'));
    const copy = join(folder, 'engine.node');
    for (const part of parts) appendFileSync(copy, part, { mode: 0o700 });
    // `require` would have `node --watch` watch the copy, and restart when it is removed.
    const module = { exports: {} };
    process.dlopen(module, copy);
    return module.exports as Engine;
  } catch (error) {
    const cause = messageOf(error);
    if (/GLIBC(XX)?_/.test(cause)) throw unavailable(cause, USE_GLIBC);
    throw unavailable(
      `it needs an adapted copy in a temporary folder (${cause})`,
      'Set TMPDIR to a writable folder that is not mounted noexec, or use glibc 2.38 or newer.',
    );
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}

function loadAddon(folder: string): Engine {
  const addon = join(folder, `uws_${process.platform}_${process.arch}_${process.versions.modules}.node`);
  if (!existsSync(addon)) {
    throw unavailable(
      `${folder} has no binary for this platform and version of Node`,
      `Use Node 20, 22, 24 or 25 on x64 or arm64, or install a release of ${OFFICIAL} that supports yours.`,
    );
  }
  try {
    return lazyRequire(addon) as Engine;
  } catch (error) {
    if (messageOf(error).includes(`\`${MISSING_VERSION}' not found`)) return loadRetargeted(addon);
    throw unavailable(messageOf(error), process.platform === 'linux' ? USE_GLIBC : 'Reinstall the package.');
  }
}

/** Loads the engine on first use, so that threads and `inject` never pay for it. */
export function loadEngine(): Engine {
  if (engine) return engine;
  // The addon reads this once, as it loads.
  process.env.UWS_HTTP_MAX_HEADERS_SIZE = String(maxHeadBytes());
  engine = loadAddon(packageFolder());
  // Drops the `uWebSockets: 20` response header.
  engine._cfg('silent');
  return engine;
}

/** For the banner. */
export function describeEngine(): string {
  const { version } = JSON.parse(readFileSync(join(packageFolder(), 'package.json'), 'utf8')) as { version: string };
  return `uWebSockets.js ${version}${version === TESTED_VERSION ? '' : ', a release that Turnpike has not been tested with'}`;
}
