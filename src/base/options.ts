import { invalidArgument } from './errors.js';

/** What one option or argument accepts. */
export interface Rule {
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
}

export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

export function rule(expected: string, accepts: (value: unknown) => boolean): Rule {
  return { expected, accepts };
}

export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aString = rule('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const anObject = rule(
  'an object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);
export const aPath = rule('a path or a file URL', (value) => aString.accepts(value) || value instanceof URL);
export const aPort = anInteger(0, 65_535);

/** Timers overflow above 2³¹ − 1 ms, and then fire at once. */
export function aDuration(minimum = 0): Rule {
  return anInteger(minimum, 2 ** 31 - 1);
}

export function anInteger(minimum: number, maximum = Number.MAX_SAFE_INTEGER): Rule {
  const range = maximum === Number.MAX_SAFE_INTEGER ? `of ${minimum} or more` : `from ${minimum} to ${maximum}`;
  return rule(
    `a whole number ${range}`,
    (value) => Number.isInteger(value) && (value as number) >= minimum && (value as number) <= maximum,
  );
}

export function oneOf(...values: readonly unknown[]): Rule {
  return rule(`one of ${values.join(', ')}`, (value) => values.includes(value));
}

export function listOf(item: Rule): Rule {
  return rule(`a list, each item ${item.expected}`, (value) => Array.isArray(value) && value.every(item.accepts));
}

export function either(...rules: readonly Rule[]): Rule {
  return rule(rules.map(({ expected }) => expected).join(', or '), (value) =>
    rules.some(({ accepts }) => accepts(value)),
  );
}

export function required(optional: Rule): Rule {
  return { ...optional, required: true };
}

/** The value is left out of the message, since it may be a secret. */
export function checkArgument(owner: string, name: string, value: unknown, { accepts, expected }: Rule): void {
  if (accepts(value)) return;
  const hint = typeof value === 'string' && accepts(Number(value)) ? ', not a string' : '';
  throw invalidArgument(`${owner}: ${name} must be ${expected}${hint}`);
}

/** Unknown names are refused: a misspelt `roles` would otherwise leave a route open. */
export function checkOptions<Options extends object>(owner: string, options: Options, rules: Rules<Options>): void {
  checkArgument(owner, 'the options', options, anObject);
  for (const name of Object.keys(options)) {
    if (!Object.hasOwn(rules, name)) {
      // An instance of a class is most likely the request, given to a factory that was registered uncalled.
      const hint =
        options.constructor === Object
          ? `it takes ${Object.keys(rules).join(', ')}`
          : `was ${owner} passed without its "()"?`;
      throw invalidArgument(`${owner}: unknown option "${name}" (${hint})`);
    }
  }
  for (const [name, optionRule] of Object.entries<Rule>(rules)) {
    const value = options[name as keyof Options];
    if (value !== undefined || optionRule.required) checkArgument(owner, `option "${name}"`, value, optionRule);
  }
}
