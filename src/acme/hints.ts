import { isLoopback } from '../base/addresses.js';
import { FailedValidation } from './order.js';
import { Refusal, Unreachable } from './transport.js';

/** Where the workers answer challenges. */
export interface PlainAddress {
  readonly host: string;
  readonly port: number;
}

function validationHints(name: string, { host, port }: PlainAddress): string[] {
  return [
    `Check that the DNS records of ${name} lead to this machine.`,
    'Check its AAAA record too: if there is one, the authority tries IPv6 first.',
    `Check that port 80 is open to the internet${port === 80 ? '' : `, and leads to port ${port} here`}.`,
    ...(isLoopback(host) ? ['Turnpike listens on loopback only. For other machines, use "-b ::".'] : []),
    ...(host === '0.0.0.0' ? ['Turnpike listens on IPv4 only. For IPv6 too, use "-b ::".'] : []),
  ];
}

/** What a person can check after an order has failed. */
export function hintsFor(error: unknown, name: string, address: PlainAddress): string[] {
  if (error instanceof Refusal && error.kind === 'caa')
    return [`Check that the CAA records of ${name} allow this authority.`];
  if (error instanceof FailedValidation) return validationHints(name, address);
  if (error instanceof Unreachable)
    return ['Check that this machine can reach the authority. To trust a private one, set NODE_EXTRA_CA_CERTS.'];
  return [];
}
