/**
 * What each of Redis's error codes means for Turnpike.
 *
 * - `lost`: this server is no longer the right one, so connect again.
 * - `passing`: Redis is in a state that it can leave. The work is kept, and tried again.
 * - `denied`: only an operator can change the answer. That stops a start; later on it is treated as `passing`.
 */
const OUTCOMES = {
  READONLY: 'lost',
  MASTERDOWN: 'lost',
  CLUSTERDOWN: 'lost',
  NOAUTH: 'lost',
  WRONGPASS: 'lost',
  OOM: 'passing',
  MISCONF: 'passing',
  NOREPLICAS: 'passing',
  LOADING: 'passing',
  BUSY: 'passing',
  TRYAGAIN: 'passing',
  MOVED: 'passing',
  ASK: 'passing',
  /** Turnpike's own code, for a key whose node of a Redis Cluster is not there. */
  UNREACHABLE: 'passing',
  NOPERM: 'denied',
  WRONGTYPE: 'denied',
  /** It also stands for every code that is not listed. */
  ERR: 'denied',
} as const;

type Code = keyof typeof OUTCOMES;

function codeIn(reply: string): Code {
  // One slot without a node leaves the rest of the cluster working.
  if (reply.startsWith('CLUSTERDOWN Hash slot')) return 'UNREACHABLE';
  // An error inside a script may be wrapped in `ERR`, with its own code further on or left out.
  if (/^ERR .*(The user executing the script|ACL failure in script)/.test(reply)) return 'NOPERM';
  const code = /^(?:ERR Error running script .*? -)?([A-Z]+)/.exec(reply)?.[1] ?? '';
  return code in OUTCOMES ? (code as Code) : 'ERR';
}

/** An error reply. Unlike silence or a closed socket, it shows that Redis is alive. */
export class Refusal extends Error {
  readonly command: string;
  readonly code: Code;
  readonly outcome: (typeof OUTCOMES)[Code];

  constructor(command: string, reply: string) {
    // Redis repeats the arguments of a command that it does not know, and those of AUTH are the password.
    super(reply.replace(/, with args beginning with.*| script: [0-9a-f]{40}.*/s, ''));
    this.command = command;
    this.code = codeIn(reply);
    this.outcome = OUTCOMES[this.code];
  }
}
