// Parsers for flag values. Commander puts the flag's name in front of their messages.

import { InvalidArgumentError } from 'commander';
import { rolesProblem } from '../auth/users/user-names.js';
import { messageOf } from '../base/errors.js';
import type { Certificate } from '../engine/tls.js';
import { HeaderList } from '../http/headers/headers.js';
import { parseUpstream } from '../proxy/upstream.js';
import { parsePattern } from '../router/pattern.js';
import { trustingProxies } from '../server/trusted-proxies.js';

const MAX_SECONDS = 2_000_000;

function checkedBy(check: () => unknown): void {
  try {
    check();
  } catch (error) {
    throw new InvalidArgumentError(`${messageOf(error)}.`);
  }
}

export function someText(text: string): string {
  if (!/^\P{Cc}+$/u.test(text)) throw new InvalidArgumentError('It cannot be empty, or hold control characters.');
  return text;
}

export function wholeNumber(minimum: number, maximum: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (value >= minimum && value <= maximum) return value;
    throw new InvalidArgumentError(`Use a whole number from ${minimum} to ${maximum}.`);
  };
}

export const port = wholeNumber(0, 65_535);

/** Takes seconds, and gives milliseconds. */
export function seconds(minimum: number): (text: string) => number {
  return (text) => {
    const value = /^\d+(\.\d+)?s?$/.test(text) ? Number.parseFloat(text) : Number.NaN;
    if (value >= minimum && value <= MAX_SECONDS) return Math.round(value * 1000);
    throw new InvalidArgumentError(`Use a number of seconds from ${minimum} to ${MAX_SECONDS}.`);
  };
}

export function byteSize(text: string): number {
  const [, amount, unit = ''] = /^(\d{1,12}(?:\.\d+)?) ?(?:([kmg])(?:i?b)?|b)?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(amount) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit.toLowerCase()));
  if (!Number.isSafeInteger(bytes))
    throw new InvalidArgumentError('Use a size such as 500K, 64M or 1G, or a number of bytes.');
  return bytes;
}

export function address(text: string): string {
  return someText(text).replace(/^\[(.*)\]$/, '$1');
}

export function choice<Name extends string>(names: readonly Name[]): (text: string) => Name {
  return (text) => {
    const name = names.find((known) => known === text.toLowerCase());
    if (name === undefined) throw new InvalidArgumentError(`Use one of ${names.join(', ')}.`);
    return name;
  };
}

export function basePath(text: string): string {
  const path = text.startsWith('/') ? text : `/${text}`;
  checkedBy(() => parsePattern(path));
  if (path.includes('/:')) throw new InvalidArgumentError('No segment can start with a colon.');
  return path.replace(/\/$/, '');
}

/** For a flag that can be repeated, or given a list with commas. */
export function moreItems(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, ...text.split(',').map((item) => someText(item.trim()))];
}

export function moreRoles(text: string, earlier?: readonly string[]): string[] {
  const roles = moreItems(text.normalize('NFC'), earlier);
  const problem = rolesProblem(roles);
  if (problem) throw new InvalidArgumentError(`In a user file, ${problem}`);
  return roles;
}

export function moreProxies(text: string, earlier?: readonly string[]): string[] {
  const ranges = moreItems(text, earlier);
  checkedBy(() => trustingProxies(ranges));
  return ranges;
}

export function moreHeaders(text: string, earlier: Record<string, string[]> = {}): Record<string, string[]> {
  const colonAt = text.indexOf(':');
  if (colonAt < 1) throw new InvalidArgumentError("Use the form 'Name: value'.");
  const name = text.slice(0, colonAt).trim().toLowerCase();
  const values = [...(Object.hasOwn(earlier, name) ? (earlier[name] ?? []) : []), text.slice(colonAt + 1).trim()];
  checkedBy(() => HeaderList.EMPTY.with({ [name]: values }));
  return { ...earlier, [name]: values };
}

export function moreCertificates(text: string, earlier: Record<string, Certificate> = {}): Record<string, Certificate> {
  const [, name, cert, key] = /^([^=]+)=([^,]+),(.+)$/.exec(text) ?? [];
  if (!name || !cert || !key) throw new InvalidArgumentError('Use the form NAME=CERT,KEY.');
  return { ...earlier, [name]: { cert, key } };
}

export function moreUpstreams(text: string, earlier: Record<string, string[]> = {}): Record<string, string[]> {
  const [, given, urls] = /^([^=]+)=(.+)$/.exec(text) ?? [];
  if (!given || !urls)
    throw new InvalidArgumentError('Use the form PREFIX=URL[,URL], such as /api=http://127.0.0.1:3000.');
  const prefix = basePath(given) || '/';
  const upstreams = moreItems(urls, earlier[prefix]);
  checkedBy(() => upstreams.forEach(parseUpstream));
  return { ...earlier, [prefix]: upstreams };
}
