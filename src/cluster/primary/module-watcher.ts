import { existsSync, type FSWatcher, realpathSync, statSync, watch } from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, messageOf } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { ownFile } from '../../base/require.js';

/** An editor saves in several steps. */
const SETTLE_MS = 60;
const RENEW_MS = 500;
const OWN_CODE = ownFile('');
const MODULE_NAME = /\.([cm]?[jt]sx?|json)$/;

/** With this variable, Node tells its parent of each module that it loads. It is how `node --watch` works. */
export const REPORT_MODULES = { WATCH_REPORT_DEPENDENCIES: '1' };

function inodeOf(folder: string): number | undefined {
  try {
    return statSync(folder).ino;
  } catch {
    return undefined;
  }
}

/** Watches folders rather than files, since many editors save by putting a new file in the old one's place. */
export class ModuleWatcher {
  /** While the application cannot start, the cure may be a module that does not exist yet. */
  isBroken = false;
  onChange: (() => void) | undefined;
  readonly #files = new Set<string>();
  readonly #lost = new Set<string>();
  readonly #folders = new Map<string, { readonly watcher: FSWatcher; readonly inode: number | undefined }>();
  readonly #renewals = setInterval(() => this.#renew(), RENEW_MS);
  #timer: NodeJS.Timeout | undefined;

  /** Takes any message from a worker, and looks for Node's reports. */
  note(message: unknown): void {
    const { 'watch:import': imported, 'watch:require': required } = message as Record<string, unknown>;
    for (const name of [imported, required].flat()) {
      if (typeof name !== 'string') continue;
      if (name.startsWith('file:')) this.add(fileURLToPath(name));
      else if (isAbsolute(name)) this.add(name);
    }
  }

  add(file: string): void {
    if (file.startsWith(OWN_CODE) || file.includes(`${sep}node_modules${sep}`)) return;
    this.#files.add(file);
    const folder = dirname(file);
    if (this.#folders.has(folder)) return;
    try {
      const watcher = watch(folder, (_, name) => this.#onEvent(folder, name ?? ''));
      watcher.on('error', () => this.#lose(folder));
      this.#folders.set(folder, { watcher, inode: inodeOf(folder) });
    } catch (error) {
      if (codeOf(error) === 'ENOENT') this.#lost.add(file);
      else log.warn(`Changes in ${folder} will not be noticed: ${messageOf(error)}`);
    }
  }

  /** For a file that may be a symlink. Node reports modules by their real paths already. */
  addWithTarget(file: string): void {
    this.add(file);
    if (existsSync(file)) this.add(realpathSync(file));
  }

  close(): void {
    clearTimeout(this.#timer);
    clearInterval(this.#renewals);
    for (const { watcher } of this.#folders.values()) watcher.close();
  }

  #lose(folder: string): void {
    this.#folders.get(folder)?.watcher.close();
    this.#folders.delete(folder);
    for (const file of this.#files) if (dirname(file) === folder) this.#lost.add(file);
  }

  /** A build may delete its output folder and make it again, or move another into its place. A watch stays with the old one. */
  #renew(): void {
    for (const [folder, { inode }] of this.#folders) if (inodeOf(folder) !== inode) this.#lose(folder);
    for (const file of this.#lost) {
      if (!existsSync(dirname(file))) continue;
      this.#lost.delete(file);
      this.add(file);
      this.#schedule();
    }
  }

  #onEvent(folder: string, name: string): void {
    // The event for a folder's own removal carries the folder's name.
    if (name === basename(folder) && !existsSync(join(folder, name))) {
      this.#lose(folder);
    } else if (this.#files.has(join(folder, name)) || (this.isBroken && MODULE_NAME.test(name))) {
      this.#schedule();
    }
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.onChange?.(), SETTLE_MS);
  }
}
