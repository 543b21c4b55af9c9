import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../base/async.js';
import { invalidArgument, messageOf } from '../base/errors.js';
import { log, notice } from '../base/log.js';
import { anObject, checkArgument } from '../base/options.js';
import { Authority } from './authority.js';
import type { PlainAddress } from './hints.js';
import { Keeper } from './keeper.js';
import { type AcmeOptions, type AcmeSettings, acmeSettings } from './options.js';
import { Store } from './store.js';
import type { Issued } from './x509.js';

/** Certificates that arrive within this time share a reload, since only so many generations of workers may keep their sockets. */
const GATHER_MS = 5000;
const GATHER_STEP_MS = 100;
const RELOAD_RETRY_MS = 60_000;
/** Names begin one after another, since authorities limit the requests of one address in a second. */
const STAGGER_MS = 200;

/** The parts of a cluster's `tls` that are filled in here. */
interface TlsFiles {
  cert: string | URL;
  key: string | URL;
  passphrase?: string;
  hosts?: Readonly<Record<string, TlsFiles>>;
}

interface Listening {
  acme?: AcmeOptions;
  port?: number;
  redirectPort?: number;
  tls?: Partial<TlsFiles>;
}

/** The automatic certificates of one cluster. It lives in the primary; workers only read files from its store. */
export class Certificates {
  readonly #settings: AcmeSettings;
  readonly #store: Store;
  readonly #keepers: readonly Keeper[];
  readonly #hasOwnDefault: boolean;
  readonly #stopping = new AbortController();
  #tls: TlsFiles | undefined;
  #served = new Map<Keeper, Issued | undefined>();
  #running: Promise<unknown> | undefined;
  #isBringingIn = false;

  constructor({ acme, tls = {} }: Listening) {
    checkArgument('startCluster', 'option "tls"', tls, anObject);
    this.#settings = acmeSettings(acme as AcmeOptions, Object.keys(tls.hosts ?? {}));
    this.#store = new Store(this.#settings.storage, this.#settings.directoryUrl);
    this.#keepers = this.#settings.names.map((name) => new Keeper(this.#store.folderOf(name)));
    this.#hasOwnDefault = tls.cert !== undefined || tls.key !== undefined;
    setMaxListeners(0, this.#stopping.signal);
  }

  /** What workers must know: the folder never to serve, and the one with the answers to challenges. */
  get folders(): { store: string; challenges: string } {
    return { store: this.#store.root, challenges: this.#store.challenges };
  }

  get metrics() {
    const byName = (read: (keeper: Keeper) => number) =>
      this.#keepers.map((keeper) => ({ labels: { name: keeper.folder.name }, value: read(keeper) }));
    const expiries = byName((keeper) => (this.#served.get(keeper)?.notAfter ?? 0) / 1000);
    const failures = byName((keeper) => keeper.failureCount);
    return [
      [
        'gauge',
        'certificate_expiry_timestamp_seconds',
        'When the served certificate expires; 0 if there is none.',
        expiries,
      ],
      ['counter', 'certificate_failures_total', 'Failed tries to get, renew or bring in a certificate.', failures],
    ] as const;
  }

  /** The cluster's options, with what `acme` implies. */
  complete<Options extends Listening>(options: Options): Options {
    const { port = 443, redirectPort = 80, tls } = options;
    if (port !== 0 && port === redirectPort)
      throw invalidArgument(`acme: port ${port} is for plain HTTP and the challenges, so HTTPS needs another`);
    const file = this.#store.placeholderFile;
    return { ...options, port, redirectPort, tls: this.#hasOwnDefault ? tls : { ...tls, cert: file, key: file } };
  }

  /** Reads the store. From now on it keeps `tls` up to date, of which each new worker gets a copy. */
  async load(tls: TlsFiles | undefined): Promise<void> {
    this.#tls = tls;
    await this.#store.makePrivate();
    await Promise.all(this.#keepers.map((keeper) => keeper.load()));
    if (!this.#hasOwnDefault && !this.#keepers.some(({ current }) => current)) await this.#store.ensurePlaceholder();
    this.#served = this.#updateTls();
  }

  /** Call once the workers listen, since they answer the challenges. */
  start(address: PlainAddress, reload: () => Promise<void>): void {
    const store = this.#store;
    const { signal } = this.#stopping;
    const authority = new Authority(this.#settings, () => store.accountKey(), signal);
    const onChange = (): void => void this.#bringIn(reload).catch(ignore);
    this.#running = Promise.all(
      this.#keepers.map((keeper, index) =>
        keeper.run({ store, authority, address, signal, onChange }, index * STAGGER_MS),
      ),
    );
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#running;
  }

  /** A name with no certificate yet gets the default one: the user's own, the first name's, or the placeholder. */
  #updateTls(): Map<Keeper, Issued | undefined> {
    const tls = this.#tls as TlsFiles;
    const filesOf = ({ folder }: Keeper): TlsFiles => ({ cert: folder.certificateFile, key: folder.certificateFile });
    const first = this.#keepers.find(({ current }) => current);
    if (first && !this.#hasOwnDefault) Object.assign(tls, filesOf(first));
    const fallback = { cert: tls.cert, key: tls.key, passphrase: tls.passphrase };
    const hosts = this.#keepers.map((keeper) => [keeper.folder.name, keeper.current ? filesOf(keeper) : fallback]);
    tls.hosts = { ...tls.hosts, ...Object.fromEntries(hosts) };
    return new Map(this.#keepers.map((keeper) => [keeper, keeper.current]));
  }

  #unserved(): Keeper[] {
    return this.#keepers.filter((keeper) => keeper.current !== this.#served.get(keeper));
  }

  /** Reloads until the workers serve what the store holds. It rejects when the cluster closes. */
  async #bringIn(reload: () => Promise<void>): Promise<void> {
    if (this.#isBringingIn) return;
    this.#isBringingIn = true;
    while (this.#unserved().length > 0) {
      const deadline = performance.now() + GATHER_MS;
      do await this.#pause(GATHER_STEP_MS);
      while (this.#keepers.some(({ isOrdering }) => isOrdering) && performance.now() < deadline);
      if (!(await this.#reloadOnce(reload))) await this.#pause(RELOAD_RETRY_MS);
    }
    this.#isBringingIn = false;
  }

  async #reloadOnce(reload: () => Promise<void>): Promise<boolean> {
    const keepers = this.#unserved();
    const names = keepers.map(({ folder }) => folder.name).join(', ');
    const offered = this.#updateTls();
    try {
      await reload();
    } catch (error) {
      this.#stopping.signal.throwIfAborted();
      for (const keeper of keepers) keeper.failureCount++;
      log.error(
        `The new certificate for ${names} needs a reload, which failed and is tried again in a minute`,
        messageOf(error),
      );
      return false;
    }
    this.#served = offered;
    notice(`Serving the new certificate for ${names}`);
    return true;
  }

  #pause(durationMs: number): Promise<void> {
    return sleep(durationMs, undefined, { signal: this.#stopping.signal });
  }
}
