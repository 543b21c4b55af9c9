// What other servers call things. Commander's own guess goes by spelling, and so suggests the wrong flag for these.
const FLAGS: Readonly<Record<string, readonly string[]>> = {
  '--bind-address': ['--host', '--hostname', '--address', '--bind', '-a', '-H'],
  '--port': ['--listen', '-l'],
  '--version': ['-v', '-V'],
  '--output verbose': ['--verbose'],
  '--output none': ['--quiet', '--silent', '-q'],
  '--workers': ['--instances', '-i'],
  '--cert': ['--ssl-cert', '--tls-cert', '--ssl', '--tls', '--https'],
  '--key': ['--ssl-key', '--tls-key'],
};

const VERBS = new Set(['start', 'serve', 'dev', 'exec']);

export function withFlagHint(message: string): string {
  const [, unknown = ''] = /^unknown option '([^'=]+)/.exec(message) ?? [];
  const meant = Object.keys(FLAGS).find((flag) => FLAGS[flag]?.includes(unknown));
  return meant ? `unknown option '${unknown}' (Did you mean ${meant}?)` : message;
}

export function isModuleName(name: string): boolean {
  return /\.[cm]?[jt]s$/.test(name);
}

/** For words that name no folder, such as `start app.js`. */
export function commandHint([verb = '', target]: readonly string[]): string | undefined {
  if (verb === 'reload')
    return 'there is no folder "reload"; to reload a running Turnpike, use "turnpike reload --pid-file FILE"';
  if (!VERBS.has(verb)) return undefined;
  const forms =
    target === undefined
      ? '"turnpike run APP" or "turnpike DIR"'
      : `"turnpike ${isModuleName(target) ? 'run ' : ''}${target}"`;
  return `there is no command "${verb}"; use ${forms}`;
}
