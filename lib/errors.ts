import { inspect } from 'node:util';

/** The codes are part of the interface: programs compare against them. */
type ErrorCode =
  | 'TAGSTAMP_UNKNOWN_OPTION'
  | 'TAGSTAMP_INVALID_OPTION'
  | 'TAGSTAMP_INVALID_ARGUMENT'
  | 'TAGSTAMP_INVALID_TAG'
  | 'TAGSTAMP_UNKNOWN_PARAMETER'
  | 'TAGSTAMP_UNKNOWN_ROUTE'
  | 'TAGSTAMP_UNKNOWN_FRAGMENT'
  | 'TAGSTAMP_UNKNOWN_RESOURCE'
  | 'TAGSTAMP_UNKNOWN_TYPE'
  | 'TAGSTAMP_UNKNOWN_PROCESSOR'
  | 'TAGSTAMP_CIRCULAR_REFERENCE'
  | 'TAGSTAMP_TOO_DEEP'
  | 'TAGSTAMP_REQUIREMENT_FAILED'
  | 'TAGSTAMP_BUILD_FAILED'
  | 'TAGSTAMP_CALLBACK_FAILED'
  | 'TAGSTAMP_FRAGMENT_FAILED'
  | 'TAGSTAMP_MISPLACED_FRAGMENT'
  | 'TAGSTAMP_HANDLER_FAILED'
  | 'TAGSTAMP_RESPONSE_ENDED'
  | 'TAGSTAMP_CREDENTIAL_LOST'
  | 'TAGSTAMP_TOO_MANY_VARIANTS'
  | 'TAGSTAMP_MEMO_REFUSED'
  | 'TAGSTAMP_UNSUPPORTED'
  | 'TAGSTAMP_UNTRACKED'
  | 'TAGSTAMP_UNTRACKED_SQL'
  | 'TAGSTAMP_SOURCE_FAILED'
  | 'TAGSTAMP_PURGE_FAILED'
  | 'TAGSTAMP_STORE_FAILED'
  | 'TAGSTAMP_STORE_TIMEOUT';

export class TagstampError extends Error {
  override readonly name = 'TagstampError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: { cause: unknown },
  ) {
    super(message, options);
  }
}

/** Wraps an error from the application's code, which becomes the `cause`. */
export function failure(code: ErrorCode, what: string, cause: unknown): TagstampError {
  return new TagstampError(code, `${what}: ${messageOf(cause)}`, { cause });
}

export function messageOf(thrown: unknown): string {
  const message = (thrown as Partial<Error> | null | undefined)?.message;
  return typeof message === 'string' ? message : show(thrown);
}

/** A connection error has a `code` but no message if several addresses were tried. */
export function messageOrCode(error: unknown): string {
  return messageOf(error) || String((error as { code?: string }).code);
}

/** Formats a value for a message. Objects and URLs may hold a password, so they are only named. */
export function show(value: unknown): string {
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list';
  if (typeof value === 'object' && value !== null) {
    const type = (value.constructor as { name?: string } | undefined)?.name;
    return type && type !== 'Object' ? `an instance of ${type}` : 'an object';
  }
  if (typeof value === 'string' && value.includes('://')) return 'a URL';
  return inspect(value, { maxStringLength: 80, breakLength: Infinity });
}
