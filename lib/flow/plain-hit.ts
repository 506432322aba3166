// The commonest hit: all of an entry for a plain GET, where no header is in the way of the entry's.
// It gives what `restoreHead` and `tailor` would, from a head that is prepared once for each entry.
import { ServerResponse, type IncomingMessage } from 'node:http';
import { isConditional } from '../http/validation';
import { setStatus } from '../node/response';
import type { Entry } from '../stores/store';
import type { Visit } from './visit';

interface PreparedHead {
  /** Names and values in turn, as `writeHead` takes them. */
  lines: string[];
  /** In lower case: the headers that upstream middleware must not have set. */
  names: string[];
}

/** Each of these has a rule of its own, whoever has set it. */
const SPECIAL = ['cache-status', 'content-disposition', 'transfer-encoding'];

const heads = new WeakMap<Entry, PreparedHead | null>();

/** Returns false, having done nothing, where the hit is not plain. */
export function sendPlainHit(visit: Visit, entry: Entry, age: string, status: string): boolean {
  const { req, res } = visit.exchange;
  const { headers } = req;
  if (visit.method !== 'GET' || headers.range !== undefined || isConditional(headers)) return false;
  let head = heads.get(entry);
  if (head === undefined) heads.set(entry, (head = prepare(entry)));
  const present = res.getHeaderNames();
  if (!head || present.some((name) => head.names.includes(name) || SPECIAL.includes(name))) {
    return false;
  }

  const lines = [...head.lines, 'Age', age];
  if (visit.mount.statusHeader) lines.push('Cache-Status', status);
  if (present.length === 0 && isUnobserved(req, res)) res.writeHead(200, 'OK', lines);
  else setHead(res, lines);
  res.end(entry.body);
  return true;
}

function prepare({
  status,
  statusMessage,
  codings,
  headers,
  etag,
  body,
}: Entry): PreparedHead | null {
  const isPlain = headers.every(
    ([, name, lines]) => lines.length === 1 && !SPECIAL.includes(name.toLowerCase()),
  );
  if (!isPlain || status !== 200 || statusMessage || codings) return null;

  const pairs = headers.map(([, name, lines]) => [name, String(lines[0])] as const);
  if (etag && !pairs.some(([name]) => /^etag$/i.test(name))) pairs.push(['ETag', etag]);
  pairs.push(['Content-Length', String(body.length)]);
  return { lines: pairs.flat(), names: pairs.map(([name]) => name.toLowerCase()) };
}

/**
 * Headers that go straight to `writeHead` cannot be read back, as a hook or a logger would want to.
 * The one listener is that of Node's own HTTP/1 server.
 */
function isUnobserved(req: IncomingMessage, res: ServerResponse): boolean {
  const { prototype } = ServerResponse;
  return (
    res.writeHead === prototype.writeHead &&
    res.end === prototype.end &&
    res.listenerCount('finish') + res.listenerCount('close') + req.listenerCount('close') === 1
  );
}

function setHead(res: ServerResponse, lines: readonly string[]): void {
  if (res.statusCode !== 200) setStatus(res, 200);
  for (let index = 0; index < lines.length; index += 2) {
    res.setHeader(lines[index] as string, lines[index + 1] as string);
  }
}
