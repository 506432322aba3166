// The commonest hit: all of an entry for a plain GET, where no header is in the way of the entry's.
// It gives what `restoreHead` and `tailor` would, from a reply that is prepared for the entry.
import { ServerResponse, type IncomingMessage } from 'node:http';
import { isConditional } from '../../http/validation';
import { setStatus } from '../../node/response';
import type { Entry } from '../../stores/store';
import type { Exchange } from '../adapter-request';
import { Reply } from './reply';
import type { Mount } from '../request-context';

/** Returns false, having sent nothing, where the hit is not plain. */
export function sendPlainHit(
  { statusHeader }: Mount,
  { req, res, draft }: Exchange,
  entry: Entry,
  now: number,
  ttl: number,
): boolean {
  const { headers } = req;
  if (req.method !== 'GET' || headers.range !== undefined || isConditional(headers)) return false;
  if (draft && !draft.standsAside(entry)) return false;
  const reply = Reply.of(entry);
  const present = res.getHeaderNames();
  if (!reply || present.some((name) => reply.clashesWith(name))) return false;

  const lines = reply.linesAt(entry, now, statusHeader ? ttl : undefined);
  const isNative = res.end === ServerResponse.prototype.end;
  if (isNative && present.length === 0 && isUnobserved(req, res)) res.writeHead(200, 'OK', lines);
  else setHead(res, lines);
  const text = isNative ? reply.textForHit(entry) : undefined;
  if (text === undefined) res.end(entry.body);
  else res.end(text, 'latin1');
  return true;
}

/**
 * Headers that go straight to `writeHead` cannot be read back, as a hook or a logger would want to.
 * The one listener is that of Node's own HTTP/1 server.
 */
function isUnobserved(req: IncomingMessage, res: ServerResponse): boolean {
  return (
    res.writeHead === ServerResponse.prototype.writeHead &&
    res.listenerCount('finish') + res.listenerCount('close') + req.listenerCount('close') === 1
  );
}

function setHead(res: ServerResponse, lines: readonly string[]): void {
  if (res.statusCode !== 200) setStatus(res, 200);
  for (let index = 0; index < lines.length; index += 2) {
    res.setHeader(lines[index] as string, lines[index + 1] as string);
  }
}
