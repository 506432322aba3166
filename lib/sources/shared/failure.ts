import { messageOrCode, TagstampError } from '../../errors';

/** Says what has failed, why, and what to do about it. */
export function failure(what: string, cause: unknown, remedy = ''): TagstampError {
  const message = `${what}: ${messageOrCode(cause).replace(/\.?$/, '.')} ${remedy}`.trimEnd();
  return new TagstampError('TAGSTAMP_SOURCE_FAILED', message, { cause });
}
