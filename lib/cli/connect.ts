// Finds the primary that holds the tag log. It needs only plain connections, so any client package will do.
import { messageOf } from '../errors';
import { performance, sleep } from '../node/timers';
import { neighbourOf, parseAddress, type Address } from '../stores/redis/clients/address';
import type { OwnClient } from '../stores/redis/clients/client';
import { openClient } from '../stores/redis/clients/open';
import { Connection } from '../stores/redis/connection/connection';
import { Refusal } from '../stores/redis/connection/errors';
import { asUsageError, CliError, type CommandLine } from './usage';

type Credentials = Pick<Address, 'username' | 'password'>;

type Ask = (name: string, ...args: string[]) => Promise<unknown>;

/** Milliseconds between tries while a cluster moves the log's slot. */
const MIGRATION_PAUSE = 100;

const MOST_REDIRECTIONS = 16;

/** Runs `work` on the primary, and again if a cluster redirects it. */
export async function onPrimary<Result>(
  line: CommandLine,
  work: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  let address = await findServer(line);
  const deadline = performance.now() + line.timeout;
  for (let redirections = 0; ;) {
    try {
      return await work(await connect(address, line.timeout));
    } catch (error) {
      const to = error instanceof Refusal ? error.redirection : undefined;
      if (!to) throw error;
      if (to.isFinal && ++redirections <= MOST_REDIRECTIONS) {
        const sameHost = 'host' in address.socket ? address.socket.host : 'localhost';
        address = neighbourOf(address, to.host || sameHost, to.port);
      } else if (!to.isFinal && performance.now() < deadline) await sleep(MIGRATION_PAUSE);
      else throw new Error('The cluster is moving the tag log. Try again.', { cause: error });
    }
  }
}

async function connect(address: Address, timeout: number): Promise<Connection> {
  const connection = new Connection(() => openClient(address, false), timeout);
  try {
    await connection.connected();
    return connection;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** The first of the URLs to answer, or the primary that it names if it is a Sentinel. */
async function findServer(line: CommandLine): Promise<Address> {
  const urls = line.redis ?? [process.env.REDIS_URL ?? ''].filter(Boolean);
  if (urls.length === 0) throw new CliError('Give --redis redis://host:6379, or set REDIS_URL.');
  const seeds = urls.map((url) => asUsageError(() => parseAddress('The Redis URL', url)));
  try {
    return await Promise.any(seeds.map((seed) => resolve(seed, line)));
  } catch (error) {
    const errors = (error as AggregateError).errors as unknown[];
    throw errors.find((it) => it instanceof CliError) ?? errors[0];
  }
}

/** A Sentinel may take other credentials than its primary, or none. */
async function resolve(seed: Address, line: CommandLine): Promise<Address> {
  let refusal: unknown;
  for (const credentials of credentialsFor(seed)) {
    const isOwn = credentials.username === seed.username && credentials.password === seed.password;
    try {
      const primary = await askSentinel({ ...seed, ...credentials, database: 0 }, line);
      if (primary) return neighbourOf(seed, ...primary);
      if (isOwn) return seed;
    } catch (error) {
      if (!/WRONGPASS|NOAUTH|password/i.test(messageOf(error))) throw error;
      if (isOwn || !refusal) refusal = error;
    }
  }
  const hint = 'For Sentinels with credentials of their own, set REDIS_SENTINEL_PASSWORD.';
  throw new Error(`${messageOf(refusal)} ${hint}`);
}

function credentialsFor({ username, password }: Address): Credentials[] {
  const { REDIS_SENTINEL_USERNAME: name, REDIS_SENTINEL_PASSWORD: secret } = process.env;
  return [
    ...(secret ? [{ username: name, password: secret }] : []),
    { username, password },
    ...(username && password ? [{ username: undefined, password }] : []),
    ...(password ? [{ username: undefined, password: undefined }] : []),
  ];
}

/** The primary's host and port, or `undefined` if the server is no Sentinel. */
async function askSentinel(
  address: Address,
  { sentinel, timeout }: CommandLine,
): Promise<[host: string, port: number] | undefined> {
  const connection = await connect(address, timeout);
  const ask: Ask = (...command) => connection.run((it) => (it as OwnClient).call(...command));
  try {
    const names = sentinel === undefined ? await watchedPrimaries(ask) : [sentinel];
    if (!names) return undefined;
    if (names.length !== 1) {
      const watched = names.join(', ') || 'none';
      throw new CliError(`Say which primary with --sentinel. The Sentinels watch: ${watched}.`);
    }
    const found = await ask('SENTINEL', 'get-master-addr-by-name', ...names);
    if (Array.isArray(found)) return [String(found[0]), Number(found[1])];
    const name = JSON.stringify(names[0]);
    throw new Error(
      `Redis failed: the Sentinels watch no primary named ${name}. Check --sentinel.`,
    );
  } finally {
    await connection.close();
  }
}

/** `undefined` if the server is no Sentinel. An ACL user may have either of the two commands. */
async function watchedPrimaries(ask: Ask): Promise<string[] | undefined> {
  const info = (await ask('INFO').catch(unlessNotAllowed)) as string | undefined;
  if (info !== undefined) {
    const isSentinel = /^\w+_mode:sentinel/m.test(info);
    return isSentinel ? (info.match(/(?<=^master\d+:name=)[^,]+/gm) ?? []) : undefined;
  }
  const primaries = (await ask('SENTINEL', 'masters').catch(unlessNotAllowed)) as
    unknown[] | undefined;
  // Each is a list of fields and values, which begins with the name. In RESP3 it may be an object.
  return primaries?.map((it) => String(Array.isArray(it) ? it[1] : (it as { name: string }).name));
}

function unlessNotAllowed(error: unknown): undefined {
  if (error instanceof Refusal && !/NOAUTH|WRONGPASS/.test(error.message)) return undefined;
  throw error;
}
