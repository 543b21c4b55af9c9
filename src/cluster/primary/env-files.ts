import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { codeOf, fileProblem, TurnpikeError } from '../../base/errors.js';
import { decodeEnvFile } from './env-file-text.js';
import { type EnvFile, envFilesOfNode } from './node-flags.js';

const MAX_FILE_BYTES = 1024 * 1024;

function attempt<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function bytesOf(path: string): Buffer {
  const stats = statSync(path);
  if (!stats.isFile() && !stats.isDirectory()) throw new Error('it is a pipe or a device, which cannot be read again');
  if (stats.size > MAX_FILE_BYTES) throw new Error('it is larger than 1 MiB');
  return readFileSync(path);
}

function variablesIn(path: string, isOptional: boolean): Map<string, string> {
  try {
    return decodeEnvFile(bytesOf(path));
  } catch (cause) {
    if (isOptional && codeOf(cause) === 'ENOENT') return new Map();
    throw new TurnpikeError('TURNPIKE_START_FAILED', `Cannot read the env file ${path}: ${fileProblem(cause)}`, {
      cause,
    });
  }
}

/** Node takes UTF-16 for UTF-8, and so sets a variable of nonsense, whose name and value end at the first zero byte. */
function asNodeReads(bytes: Buffer): [string, string][] {
  const cut = (text = ''): string => text.replace(/\0.*/s, '');
  return Object.entries(parseEnv(bytes.toString())).map(([name, value]) => [cut(name), cut(value)]);
}

/**
 * The names in `process.env` that came from these files. Node keeps no record of that, so they are told by having
 * a file's value. A real variable may have that value too, which only Linux can tell: it keeps the first environment.
 */
function namesLoadedFrom(files: readonly EnvFile[]): Set<string> {
  const firstEnvironment = attempt(() => readFileSync('/proc/self/environ', 'utf8')) ?? '';
  const realNames = new Set(firstEnvironment.split('\0').map((entry) => entry.split('=', 1)[0]));
  const variables = files.flatMap(({ path }) => {
    const bytes = attempt(() => bytesOf(path)) ?? Buffer.alloc(0);
    // `load` may have replaced Node's reading of the file with ours.
    return [...asNodeReads(bytes), ...(attempt(() => decodeEnvFile(bytes)) ?? [])];
  });
  return new Set(
    variables.flatMap(([name, value]) => (process.env[name] === value && !realNames.has(name) ? name : [])),
  );
}

/**
 * The env files that were given to Node, and then those given to Turnpike. Their first values are in the primary's
 * environment, where a worker would take them for real ones, which win over a file. So the primary reads the files
 * for each worker, and replaces those values.
 */
export class EnvFiles {
  readonly #files: readonly EnvFile[];
  readonly #loadedNames: ReadonlySet<string>;

  constructor(own: string | readonly string[] = []) {
    // What Node has read from a pipe is gone from it, so those values stay as they are.
    const ofNode = envFilesOfNode().filter(({ path }) => attempt(() => statSync(path).isFile()) !== false);
    this.#files = [...ofNode, ...[own].flat().map((path) => ({ path, isOptional: false }))];
    this.#loadedNames = this.#files.length > 0 ? namesLoadedFrom(this.#files) : new Set();
  }

  pathsFrom(cwd: string): string[] {
    return this.#files.map(({ path }) => resolve(cwd, path));
  }

  /** What to lay over this process's environment. A name that has left the files is `undefined`, which unsets it. */
  read(cwd: string): NodeJS.ProcessEnv {
    const unset = [...this.#loadedNames].map((name) => [name, undefined]);
    const current = this.#files
      .flatMap(({ path, isOptional }) => [...variablesIn(resolve(cwd, path), isOptional)])
      .filter(([name]) => this.#loadedNames.has(name) || !Object.hasOwn(process.env, name));
    return Object.fromEntries([...unset, ...current]);
  }

  /** For the command, which has settings of its own in the environment, such as TURNPIKE_REDIS_URL. */
  load(): void {
    for (const [name, value] of Object.entries(this.read('.'))) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  }
}
