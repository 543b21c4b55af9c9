/** A typed key for a value that travels with a request. */
export interface Attribute<T> {
  readonly name: string;
  /** Pairs the key with a value, for `req.with` or the `attributes` option. */
  of(value: T): AttributeValue<T>;
}

/** An {@link Attribute} with its value. */
export interface AttributeValue<T = unknown> {
  readonly key: object;
  readonly value: T;
}

/**
 * Makes a key. Keys are told apart by identity; the name is for people.
 *
 * @example
 * const tenant = attribute<string>('tenant');
 * server.filter((req, next) => next(req.with({ attributes: [tenant.of('acme')] })));
 * server.get('/', (req) => text(req.get(tenant) ?? 'nobody'));
 */
export function attribute<T>(name: string): Attribute<T> {
  const key: Attribute<T> = Object.freeze({ name, of: (value: T) => ({ key, value }) });
  return key;
}
