export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 8000;
export const DEFAULT_GRACE_MS = 30_000;
/** Long enough for a request that is already on its way down an idle connection. */
export const SHUTDOWN_IDLE_MS = 250;
