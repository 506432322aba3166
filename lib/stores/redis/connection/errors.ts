// Never set the ioredis error as `cause`: it carries the command's arguments, which may be a
// password or a page.
import { messageOf, TagstampError } from '../../../errors';
import type { Client } from './client';

/** An error reply from Redis, as opposed to a connection failure. */
export class Refusal extends TagstampError {}

export const NO_CONNECTION = 'there is no connection.';

const NEEDED =
  'EVALSHA, EVAL, GET, SET, UNLINK, PTTL, PEXPIRE, TIME, INFO, ZADD, ZREM, ZSCORE, ZCARD, ZRANGE and ZREMRANGEBYRANK';

const REMEDIES: [RegExp, string][] = [
  [/^READONLY/, 'Invalidations can only be trusted on the primary: connect to that.'],
  [
    /^NOPERM|can't (?:run|access)|ACL failure|unknown (?:Redis )?command/i,
    `tagstamp needs ${NEEDED}, on the keys under its prefix, and SELECT for a database other than 0.`,
  ],
];

/** `lastError` is the client's latest connection error, or `''`. */
export function failed(client: Client, error: unknown, lastError: string): TagstampError {
  const original = messageOf(error);
  // For a lost connection, ioredis's message misleadingly names this option.
  const cause = original.includes('maxRetriesPerRequest')
    ? NO_CONNECTION
    : withoutSecrets(client, original);
  const remedy = REMEDIES.find(([pattern]) => pattern.test(original))?.[1];
  const message = `Redis failed${aside(client, lastError)}: ${cause}${remedy ? ` (${remedy})` : ''}`;
  return new (isReply(error) ? Refusal : TagstampError)('TAGSTAMP_STORE_FAILED', message);
}

export function timedOut(client: Client, timeout: number, lastError: string): TagstampError {
  const message = `Redis did not answer within ${Math.round(timeout)} ms${aside(client, lastError)}.`;
  return new TagstampError('TAGSTAMP_STORE_TIMEOUT', message);
}

export function isReply(error: unknown): boolean {
  return (error as Partial<Error> | undefined)?.name === 'ReplyError';
}

function aside(client: Client, lastError: string): string {
  return lastError && ` (${withoutSecrets(client, lastError)})`;
}

/** Redis echoes the arguments of an unknown command, even those of AUTH. */
function withoutSecrets(client: Client, text: string): string {
  type Secrets = Partial<Record<'password' | 'sentinelPassword', unknown>>;
  const options = client.options as Secrets & { redisOptions?: Secrets };
  const withoutArguments = text.replace(/, with args beginning with.*/s, '.');
  return [options.password, options.sentinelPassword, options.redisOptions?.password]
    .filter((secret): secret is string => typeof secret === 'string' && secret !== '')
    .reduce((rest, secret) => rest.replaceAll(secret, '***'), withoutArguments);
}
