import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { messageOrCode, show } from '../errors';
import { linesOf, textOf, type Headers } from '../http/fields';
import { EXPLAIN } from '../http/headers/cache-status';
import { nameOf } from '../http/headers/cookies';
import { performance } from '../node/timers';
import { tried } from '../util';
import { explain, type Explanation } from './explain';
import { asUsageError, CliError, EXIT, printable, type CommandLine, type Result } from './usage';

interface Request {
  url: URL;
  method: string;
  headers: Headers;
  body: Buffer | undefined;
}

interface Response extends Explanation {
  status: number;
  cacheStatus: string;
  milliseconds: number;
}

const METHODS = ['GET', 'POST', 'QUERY'];

const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a directory',
};

const STORED_TWICE =
  'The first response was being stored, and the second request did not find it. Its body may have passed maxBodyBytes or been cut short, saving may have failed, or it expired or was invalidated at once: the events miss and error tell which. Or the requests reached two processes with a memory store each: share a redisStore().';

export async function check(line: CommandLine): Promise<Result> {
  const request = await requestOf(line);
  const first = await send(request, line.timeout);
  const second = await send(request, line.timeout);
  const { isCached } = second;
  const advice =
    first.outcome === 'stored' && second.outcome === 'stored' ? STORED_TWICE : second.remedy;

  const lines = [first, second].flatMap(({ status, milliseconds, cacheStatus, meaning }, index) => [
    `${index + 1}. ${status} in ${milliseconds} ms. Cache-Status: ${cacheStatus || '(none)'}`,
    `   ${meaning}`,
  ]);
  const verdict = (isCached ? 'It is cached.' : 'It is not cached.') + (advice ? ` ${advice}` : '');
  return {
    text: [...bodyLines(request), ...lines, verdict].map(printable).join('\n'),
    data: { isCached, advice, responses: [first, second] },
    code: isCached ? EXIT.done : EXIT.failed,
  };
}

async function requestOf({
  operands,
  header = [],
  data,
  method: given,
}: CommandLine): Promise<Request> {
  const [target = ''] = operands;
  const url = URL.canParse(target) ? new URL(target) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new CliError('The URL must begin with http:// or https://.');
  const method = given?.toUpperCase() ?? (data ? 'POST' : 'GET');
  if (!METHODS.includes(method))
    throw new CliError(`--method is ${show(given)}, but must be GET, POST or QUERY.`);
  if (data && method === 'GET')
    throw new CliError('A GET with a body is never cached. Leave out --data or --method.');
  const [text, ...others] = data ?? [];
  if (others.length > 0)
    throw new CliError("Give --data once, with the whole body, as in 'a=1&b=2'.");

  const own = headersOf(header);
  const body = text === undefined ? undefined : await bodyOf(text);
  const headers = { pragma: EXPLAIN, ...(body && { 'content-type': typeOf(body) }), ...own };
  return { url, method, headers, body };
}

async function bodyOf(data: string): Promise<Buffer> {
  if (!data.startsWith('@')) return Buffer.from(data);
  const file = data.slice(1);
  try {
    return await (file === '-' ? buffer(process.stdin) : readFile(file));
  } catch (error) {
    const cause = FILE_FAULTS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOrCode(error);
    throw new CliError(`--data cannot read '${printable(file)}': ${cause}.`);
  }
}

function typeOf(body: Buffer): string {
  const isJson = tried((): unknown => JSON.parse(new TextDecoder().decode(body))) !== undefined;
  return isJson ? 'application/json' : 'application/x-www-form-urlencoded';
}

/** The type may be a guess, and JSON with a mistake in it goes as a form. */
function bodyLines({ method, headers, body }: Request): string[] {
  if (!body) return [];
  return [
    `Sent a ${body.length}-byte body twice by ${method}, as ${textOf(headers['content-type'])}.`,
  ];
}

/** RFC 9110 §5.3: a header that is given twice is sent as one list. */
function headersOf(lines: readonly string[]): Headers {
  const headers = new Map<string, string>();
  for (const [name, value] of lines.map(parseHeader)) {
    const earlier = headers.get(name);
    headers.set(name, earlier ? `${earlier}${name === 'cookie' ? ';' : ','} ${value}` : value);
  }
  return Object.fromEntries(headers);
}

function parseHeader(line: string): [string, string] {
  const colon = line.indexOf(':');
  if (colon < 1) throw new CliError("--header must look like 'Name: value'.");
  const [name, value] = [line.slice(0, colon), line.slice(colon + 1).trim()];
  asUsageError(() => {
    http.validateHeaderName(name);
    http.validateHeaderValue(name, value);
  });
  return [name.toLowerCase(), value];
}

async function send({ url, method, headers, body }: Request, timeout: number): Promise<Response> {
  const [start, signal] = [performance.now(), AbortSignal.timeout(timeout)];
  try {
    const client = url.protocol === 'https:' ? https : http;
    const req = client.request(url, { method, headers, signal }).end(body);
    const [res] = (await once(req, 'response')) as [http.IncomingMessage];
    req.on('error', () => undefined);
    const cacheStatus = textOf(res.headers['cache-status']);
    const explanation = explain(cacheStatus, res.statusCode ?? 0);
    const cookies = cookiesBehind(explanation.outcome, headers, res.headers);
    if (cookies.length > 0) explanation.meaning += ` Cookies: ${cookies.join(', ')}.`;
    // A response is stored only once fully sent, so read it all. Others may never end.
    if (explanation.outcome === 'stored') await finished(res.resume());
    else res.destroy();
    const milliseconds = Math.round(performance.now() - start);
    return { status: res.statusCode ?? 0, milliseconds, cacheStatus, ...explanation };
  } catch (error) {
    const cause = signal.aborted ? `no whole answer within ${timeout} ms` : messageOrCode(error);
    throw new CliError(`The request to ${url.host} failed: ${cause}`, EXIT.failed);
  }
}

/** The names of the cookies that may have kept a response out of the cache. */
function cookiesBehind(outcome: string, request: Headers, response: Headers): string[] {
  const sent = outcome === 'cookie' ? textOf(request.cookie).split(';') : [];
  const set = outcome === 'set-cookie' ? linesOf(response['set-cookie']) : [];
  return [...new Set([...sent, ...set].map(nameOf))].filter((name) => name !== '');
}
