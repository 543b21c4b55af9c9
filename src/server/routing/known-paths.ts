import { ForgetfulMap } from '../../base/forgetful-map.js';
import type { Match } from '../../router/radix-tree.js';
import type { Endpoint } from './endpoint.js';

const MAX_PATHS = 20_000;
const MAX_PATH_LENGTH = 200;

/**
 * Where paths with no parameters have led. One lookup, in place of checking the path's form and walking the trees,
 * saved 4% of the CPU of a small JSON or file request.
 */
export class KnownPaths {
  readonly #gets = new ForgetfulMap<string, Match<Endpoint>>(MAX_PATHS);
  readonly #posts = new ForgetfulMap<string, Match<Endpoint>>(MAX_PATHS);

  get(method: string, path: string): Match<Endpoint> | undefined {
    return this.#pathsOf(method)?.get(path);
  }

  /** @param path Is in its normal form as it was sent. */
  add(method: string, path: string, match: Match<Endpoint>): void {
    const paths = this.#pathsOf(method);
    if (match.captures.length > 0 || path.length > MAX_PATH_LENGTH || paths === undefined) return;
    paths.set(path, match);
  }

  /** Any registration can change where a path leads. */
  clear(): void {
    this.#gets.clear();
    this.#posts.clear();
  }

  #pathsOf(method: string): Map<string, Match<Endpoint>> | undefined {
    return method === 'GET' ? this.#gets : method === 'POST' ? this.#posts : undefined;
  }
}
