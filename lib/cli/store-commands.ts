import { buffer } from 'node:stream/consumers';
import { MOST_TAGS_PER_CALL } from '../limits';
import { checkRedisOptions, DEFAULT_PREFIX } from '../stores/redis/options';
import { RedisStore } from '../stores/redis/redis-store';
import { logKeyOf } from '../stores/redis/tag-log/log';
import { summarise, type Summary } from '../stores/redis/tag-log/summary';
import { DEFAULT_MAX_TAGS, type Store } from '../stores/store';
import { checkTagsToInvalidate, tagsToStamp } from '../tags';
import { onPrimary } from './connect';
import { parseTagList } from './tag-list';
import { asUsageError, CliError, EXIT, printable, type CommandLine, type Result } from './usage';

type Change = (store: Store) => unknown;

export async function invalidate(line: CommandLine): Promise<Result> {
  const { operands, encoding, soft = false } = line;
  const input = operands.includes('-') ? await buffer(process.stdin) : Buffer.alloc(0);
  const { tags: listed, otherReadings } = parseTagList(input, encoding);
  const tags = [...new Set([...operands.filter((it) => it !== '-'), ...listed])];
  // Empty input may come from a failed export, so do not report success.
  if (tags.length === 0) throw new CliError('Standard input holds no tags.');
  const all = [...tags, ...otherReadings];
  for (let start = 0; start < all.length; start += MOST_TAGS_PER_CALL) {
    const part = all.slice(start, start + MOST_TAGS_PER_CALL);
    asUsageError(() => checkTagsToInvalidate('invalidate', part));
  }

  const { prefix } = await onLog(line, (store) => store.invalidate(tagsToStamp(all), soft));
  const text = `Invalidated ${counted(tags.length)}${soft ? ', softly' : ''}.`;
  return { text, data: { prefix, tags, soft } };
}

export async function clear(line: CommandLine): Promise<Result> {
  const { prefix } = await onLog(line, (store) => store.clear());
  return { text: `Invalidated everything under ${printable(prefix)}`, data: { prefix, all: true } };
}

export async function status(line: CommandLine): Promise<Result> {
  const { prefix, clock, floor, tags, latest } = await onLog(line);
  const when = (stamp: string): string =>
    `${stamp} (${new Date(parseInt(stamp) * 1000).toISOString().replace('.000', '')})`;
  const lines = [
    `Prefix: ${prefix}`,
    `Clock:  ${when(clock)}`,
    `Floor:  ${when(floor)}`,
    `Log:    ${counted(tags)}`,
    ...(latest.length > 0 ? ['Latest invalidations:'] : []),
    ...latest.map(({ stamp, tag, kind }) => `  ${when(stamp)}  ${kind.padEnd(7)}  ${tag}`),
  ];
  return { text: lines.map(printable).join('\n'), data: { prefix, clock, floor, tags, latest } };
}

/** Checks first that the log exists: a write would create it, and hide a mistyped prefix. */
function onLog(line: CommandLine, change?: Change): Promise<Summary & { prefix: string }> {
  const { prefix = DEFAULT_PREFIX } = line;
  return onPrimary(line, async (connection) => {
    const summary = await connection.run((client) => summarise(client, logKeyOf(prefix)));
    if (!summary) {
      const message = `There is no cache under the prefix ${JSON.stringify(prefix)}. Check --prefix, which has to begin with any keyPrefix of the application's client, and the database in the URL.`;
      throw new CliError(message, EXIT.noCache);
    }
    // Do not trim the log of an application with a larger `maxTags`.
    const maxTags = Math.max(DEFAULT_MAX_TAGS, summary.tags);
    const settings = checkRedisOptions({ prefix, maxTags, detectRollback: summary.detectRollback });
    await change?.(new RedisStore(connection, settings));
    return { ...summary, prefix };
  });
}

function counted(tags: number): string {
  return tags === 1 ? '1 tag' : `${tags} tags`;
}
