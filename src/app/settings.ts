import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** What each worker needs. */
export interface AppSettings {
  readonly publicDir: string;
  readonly usersFile: string;
  readonly secretFile: string;
  readonly jwtSecret: string;
}

export function numberFromEnv(name: string, minimum: number, maximum: number): number | undefined {
  const text = process.env[name]?.trim();
  if (!text) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= minimum && Number(text) <= maximum) return Number(text);
  throw new RangeError(`${name} must be a whole number from ${minimum} to ${maximum}, not "${text}"`);
}

/** @param fallback Relative to the checkout. */
export function pathFromEnv(name: string, fallback: string): string {
  return resolve(process.env[name] || fileURLToPath(new URL(`../../${fallback}`, import.meta.url)));
}
