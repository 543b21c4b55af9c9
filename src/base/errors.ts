/** The stable codes of {@link TurnpikeError}. Messages may be reworded; these are not. */
export type TurnpikeErrorCode =
  | 'TURNPIKE_INVALID_ARGUMENT'
  | 'TURNPIKE_INVALID_STATE'
  | 'TURNPIKE_DUPLICATE_ROUTE'
  | 'TURNPIKE_REQUEST_EXPIRED'
  | 'TURNPIKE_ENGINE_UNAVAILABLE'
  | 'TURNPIKE_ADDRESS_IN_USE'
  | 'TURNPIKE_LISTEN_FAILED'
  | 'TURNPIKE_TLS'
  | 'TURNPIKE_BAD_ROOT'
  | 'TURNPIKE_USER_FILE'
  | 'TURNPIKE_POOL_FULL'
  | 'TURNPIKE_REDIS'
  | 'TURNPIKE_PID_FILE'
  | 'TURNPIKE_READER_BEHIND'
  | 'TURNPIKE_START_FAILED';

/** What Turnpike throws for a mistake in a program or in its surroundings. Never shown to a client. */
export class TurnpikeError extends Error {
  override readonly name = 'TurnpikeError';
  readonly code: TurnpikeErrorCode;

  constructor(code: TurnpikeErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

export function invalidArgument(message: string): TurnpikeError {
  return new TurnpikeError('TURNPIKE_INVALID_ARGUMENT', message);
}

export function invalidState(message: string): TurnpikeError {
  return new TurnpikeError('TURNPIKE_INVALID_STATE', message);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | null | undefined)?.code;
}

/** When every address of a host refuses a connection, Node's error has a code and no message. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message || (codeOf(error) ?? '') : String(error);
}

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: 'it does not exist',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'it is not a folder',
};

/** Why a file operation failed, as a clause to follow the file's name. */
export function fileProblem(error: unknown): string {
  return FILE_PROBLEMS[codeOf(error) ?? ''] ?? messageOf(error);
}
