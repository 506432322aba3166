// An error here shows no text, since the token may have been given in the wrong place.
import { checkNames, invalid, isPlainObject, type Fields } from '../../config/check';
import { TagstampError } from '../../errors';
import { tried } from '../../util';

export function checkOptions(provider: string, value: unknown, names: readonly string[]): Fields {
  if (!isPlainObject(value))
    throw unshown(`${provider}'s argument`, value, `an object with ${names.join(', ')}`);
  checkNames(provider, value, names);
  return value;
}

/** Returns it without a trailing slash. */
export function checkOrigin(option: string, value: unknown, example: string): string {
  const url = typeof value === 'string' ? tried(() => new URL(value)) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw unshown(option, value, `an origin, such as '${example}', with no path and no password`);
}

export function checkId(option: string, value: unknown, what: string): string {
  if (typeof value === 'string' && /^[\w-]+$/.test(value)) return value;
  throw unshown(option, value, `${what}, which has only letters and digits`);
}

/** One that is read from a file often ends in a line break. */
export function checkToken(option: string, value: unknown): string {
  if (typeof value === 'string' && /^[!-~]+$/.test(value.trim())) return value.trim();
  throw unshown(option, value, 'an API token that may purge, with no spaces in it');
}

function unshown(option: string, value: unknown, expected: string): TagstampError {
  if (typeof value !== 'string' || value === '') return invalid(option, value, expected);
  const message = `${option} is not valid. It must be ${expected}.`;
  return new TagstampError('TAGSTAMP_INVALID_OPTION', message);
}
