export const LOG_LEVELS = ['none', 'info', 'verbose', 'json'] as const;

/** `info` is Common Log Format, `verbose` adds the file and the headers, and `json` is one object a line. */
export type LogLevel = (typeof LOG_LEVELS)[number];
