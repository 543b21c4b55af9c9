/** The user files and TLS keys that this process has opened. No file handler serves them, wherever they lie. */
export const secretFiles = new Set<string>();
