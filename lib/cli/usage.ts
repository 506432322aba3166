import { parseArgs } from 'node:util';
import { suggest } from '../config/check';
import { LONGEST_TIMER, parseDuration } from '../config/duration';
import { messageOf, show } from '../errors';

export const HELP = `Usage:
  tagstamp invalidate <tag...>   Invalidate tags. With -, read one a line from standard input.
  tagstamp clear                 Invalidate everything.
  tagstamp status                Show the clock, the log's size and the latest invalidations.
  tagstamp check <url>           Request a URL twice, and explain its Cache-Status.
  tagstamp postgres sql          Print the SQL that installs the triggers, for a migration.
  tagstamp postgres status       List the tables that have no triggers.
  tagstamp cdn vcl               Print a whole VCL for Varnish.

Options:
  --redis <url>       A redis://, rediss:// or unix:// URL. Default: REDIS_URL. It may be that of a
                      cluster's node or of a Sentinel, and be given several times.
  --sentinel <name>   The primary's name, where the Sentinels watch several. If they have credentials
                      of their own, set REDIS_SENTINEL_USERNAME and REDIS_SENTINEL_PASSWORD.
  --prefix <text>     The client's keyPrefix, if any, and then the store's prefix. Default: tagstamp:
  --soft              invalidate: make the responses stale, so that their stale windows apply.
  --encoding <name>   invalidate: that of standard input, where it is neither UTF-8 nor UTF-16.
  -H, --header <line> check: send a request header, such as 'Cookie: a=1'.
  -d, --data <text>   check: send a body by POST. It is sent twice, so a write would happen twice.
                      @file sends a file's bytes, and @- those of standard input. The default
                      Content-Type is JSON's if the body is JSON, and otherwise a form's.
  -X, --method <name> check: GET, POST or QUERY. Default: POST with --data, and otherwise GET.
  --database <url>    postgres status: a postgres:// URL. Default: DATABASE_URL.
  --ignore <table>    postgres: a table that gets no triggers. It may be given several times.
  --uninstall         postgres sql: print the SQL that removes everything.
  --backend <address> cdn vcl: the application's host and port, such as 127.0.0.1:3000.
  --allow <network>   cdn vcl: who may purge beside loopback, such as 10.0.0.0/8.
  --ignore-cookie <name>, --only-cookie <name>
                      cdn vcl: as in the policy's cookies. These three may be given several times.
  --timeout <time>    How long to wait for each answer. Default: 2s for Redis, and otherwise 30s.
  --json              Print one JSON object.
  -h, --help, --version

Exit codes:
  0  Done. For check: the second request was answered from the cache.
  1  A server failed. For check also: the second request was not answered from the cache.
     For postgres status also: a table has no triggers.
  2  The command line or the input is wrong. Nothing was changed.
  3  The prefix holds no cache, or the database no installation. Nothing was changed.`;

const OPTIONS = {
  redis: { type: 'string', multiple: true },
  sentinel: { type: 'string' },
  prefix: { type: 'string' },
  soft: { type: 'boolean' },
  encoding: { type: 'string' },
  header: { type: 'string', multiple: true, short: 'H' },
  data: { type: 'string', multiple: true, short: 'd' },
  method: { type: 'string', short: 'X' },
  database: { type: 'string' },
  ignore: { type: 'string', multiple: true },
  uninstall: { type: 'boolean' },
  backend: { type: 'string' },
  allow: { type: 'string', multiple: true },
  'ignore-cookie': { type: 'string', multiple: true },
  'only-cookie': { type: 'string', multiple: true },
  timeout: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const;

const ON_REDIS = ['redis', 'sentinel', 'prefix'];
const ON_TAGS = [...ON_REDIS, 'soft', 'encoding'];
const ON_VCL = ['backend', 'allow', 'ignore-cookie', 'only-cookie'];

/** Each command's own options, and how many arguments it takes. */
const SHAPES = {
  invalidate: { options: ON_TAGS, least: 1, most: Infinity, takes: 'one or more tags, or -' },
  clear: { options: ON_REDIS, least: 0, most: 0, takes: 'no arguments' },
  status: { options: ON_REDIS, least: 0, most: 0, takes: 'no arguments' },
  check: { options: ['header', 'data', 'method'], least: 1, most: 1, takes: 'one URL' },
  'postgres sql': { options: ['ignore', 'uninstall'], least: 0, most: 0, takes: 'no arguments' },
  'postgres status': { options: ['database', 'ignore'], least: 0, most: 0, takes: 'no arguments' },
  'cdn vcl': { options: ON_VCL, least: 0, most: 0, takes: 'no arguments' },
};

type Command = keyof typeof SHAPES;

export type CommandLine = Omit<ReturnType<typeof parse>['values'], 'timeout'> & {
  command: Command;
  operands: string[];
  /** In milliseconds. */
  timeout: number;
};

export function parseCommandLine(args: string[]): CommandLine | 'help' | 'version' {
  const { values, positionals } = asUsageError(() => parse(args));
  const words = positionals[0] === 'postgres' || positionals[0] === 'cdn' ? 2 : 1;
  const name = positionals.length > 0 ? positionals.slice(0, words).join(' ') : undefined;
  const operands = positionals.slice(words);
  if (values.help || name === 'help') return 'help';
  if (values.version) return 'version';
  if (name === 'postgres') throw new CliError('postgres takes sql or status.');
  if (name === 'cdn') throw new CliError('cdn takes vcl.');
  if (name === undefined || !Object.hasOwn(SHAPES, name)) {
    const problem =
      name === undefined ? 'Give a command.' : `The command is ${show(name)}, which is unknown.`;
    const advice = suggest(name ?? '', Object.keys(SHAPES));
    throw new CliError(`${problem} ${advice} See tagstamp --help.`);
  }

  const command = name as Command;
  const { options, least, most, takes } = SHAPES[command];
  const extra = Object.keys(values).find((it) => ![...options, 'timeout', 'json'].includes(it));
  if (extra) throw new CliError(`${command} does not take --${extra}.`);
  if (operands.length < least || operands.length > most)
    throw new CliError(`${command} takes ${takes}.`);
  if (values.prefix === '') throw new CliError('--prefix is empty.');

  const { timeout: given = options.includes('redis') ? '2s' : '30s' } = values;
  const duration = asUsageError(() => parseDuration('--timeout', given));
  const timeout = Math.min(duration, LONGEST_TIMER);
  if (timeout === 0) throw new CliError('--timeout must be more than 0.');
  return { ...values, command, operands, timeout };
}

function parse(args: string[]) {
  return parseArgs({ args, options: OPTIONS, allowPositionals: true });
}

export function asUsageError<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw new CliError(messageOf(error));
  }
}

export const EXIT = { done: 0, failed: 1, misused: 2, noCache: 3 } as const;

/** A command's output. `--json` prints `data` instead of `text`. */
export interface Result {
  text: string;
  data: object;
  code?: number;
}

export class CliError extends Error {
  constructor(
    message: string,
    readonly exitCode: number = EXIT.misused,
  ) {
    super(message);
  }
}

/** Escapes control characters, which untrusted text could use to control the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (it) => `\\x${it.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
