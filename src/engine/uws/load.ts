import { appendFileSync, existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { messageOf, TurnpikeError } from '../../base/errors.js';
import { warnOncePerCluster } from '../../base/log.js';
import { isBundled, KEEP_EXTERNAL, lazyRequire } from '../../base/require.js';
import { maxHeadBytes } from '../framing.js';
import { MISSING_VERSION, retargetToOlderGlibc } from './glibc-patch.js';
import type { Engine } from './native.js';

const OFFICIAL = 'uWebSockets.js';
const PINNED = '@btc-vision/uwebsockets.js';
const TESTED_VERSION = '20.56.0';
const USE_GLIBC = 'Use a system with glibc 2.36 or newer, such as the node:24-slim image.';

interface Package {
  readonly folder: string;
  readonly version: string;
}

let loaded: { readonly engine: Engine; readonly version: string; readonly isTested: boolean } | undefined;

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

function findPackage(name: string): Package | undefined {
  try {
    const folder = dirname(lazyRequire.resolve(name));
    const { version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as { version: unknown };
    return { folder, version: String(version) };
  } catch {
    return undefined;
  }
}

function loadRetargeted(addon: string): Engine {
  let original: Buffer;
  let parts: Buffer[];
  try {
    original = readFileSync(addon);
    parts = retargetToOlderGlibc(original);
  } catch (error) {
    throw unavailable(messageOf(error), 'Use a system with glibc 2.38 or newer.');
  }
  let folder: string | undefined;
  try {
    // Only its owner can enter the folder, so nobody can swap the file before it loads.
    folder = mkdtempSync(join(tmpdir(), 'turnpike-'));
    const copy = join(folder, 'engine.node');
    for (const part of parts) appendFileSync(copy, part, { mode: 0o700 });
    // This frees the 7 MB, which would wait for a full garbage collection. Node 20 cannot.
    (original.buffer as { transfer?(length: number): unknown }).transfer?.(0);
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
      'Choose the engine "node" or "auto".',
    );
  }
  try {
    return lazyRequire(addon) as Engine;
  } catch (error) {
    if (messageOf(error).includes(`\`${MISSING_VERSION}' not found`)) return loadRetargeted(addon);
    throw unavailable(messageOf(error), process.platform === 'linux' ? USE_GLIBC : 'Reinstall the package.');
  }
}

function loadPinned(): NonNullable<typeof loaded> {
  const pinned = findPackage(PINNED);
  if (!pinned) throw unavailable(`${PINNED} is not installed`, isBundled ? KEEP_EXTERNAL : 'Run npm install.');
  return { engine: loadAddon(pinned.folder), version: pinned.version, isTested: pinned.version === TESTED_VERSION };
}

/** The official package is preferred if it is installed, unless it is older than the pinned copy or does not load. */
function loadBest(): NonNullable<typeof loaded> {
  const official = findPackage(OFFICIAL);
  if (official === undefined) return loadPinned();
  const { folder, version } = official;
  let problem = 'is older';
  if (version.localeCompare(TESTED_VERSION, 'en', { numeric: true }) >= 0) {
    try {
      return { engine: loadAddon(folder), version, isTested: version === TESTED_VERSION };
    } catch {
      problem = `has no binary that loads on this system with Node ${process.version}`;
    }
  }
  const pinned = loadPinned();
  warnOncePerCluster(`Using Turnpike's own copy of ${OFFICIAL} ${pinned.version}: the installed ${version} ${problem}`);
  return pinned;
}

/** Loads the engine on first use, so that threads and `inject` never pay for it. */
export function loadEngine(): Engine {
  if (loaded) return loaded.engine;
  // The addon reads this once, as it loads.
  process.env.UWS_HTTP_MAX_HEADERS_SIZE = String(maxHeadBytes());
  loaded = loadBest();
  // Drops the `uWebSockets: 20` response header.
  loaded.engine._cfg('silent');
  return loaded.engine;
}

/** Release 20.63 sent some strings, such as `ä`, as Latin-1. So a release that has not been tested is given bytes. */
export function forEngine(data: string | Uint8Array): string | Uint8Array {
  return loaded?.isTested || typeof data !== 'string' ? data : Buffer.from(data);
}

/** For the banner. */
export function describeEngine(): string {
  loadEngine();
  return `${OFFICIAL} ${loaded?.version}${loaded?.isTested ? '' : ', a release that Turnpike has not been tested with'}`;
}
