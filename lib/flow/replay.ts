import type { IncomingMessage, ServerResponse } from 'node:http';
import fresh from 'fresh';
import { linesOf, textOf } from '../http/fields';
import type { HeaderEdit } from '../http/header-edits';
import type { Entry } from '../stores/store';

/** Gives a response an entry's status and headers. Returns the body to send, if there is one. */
export function replay(
  req: IncomingMessage,
  res: ServerResponse,
  entry: Entry,
  now: number,
): Buffer | undefined {
  for (const edit of entry.headers) apply(res, edit);
  res.setHeader('Age', String(Math.max(0, Math.floor((now - entry.bornAt) / 1000))));

  if (entry.status < 300 && isNotModified(req, res)) {
    res.statusCode = 304;
    // RFC 9110 §15.4.5: a 304 does not describe a body.
    for (const name of ['content-type', 'content-encoding', 'content-length'])
      res.removeHeader(name);
    return undefined;
  }

  res.statusCode = entry.status;
  if (entry.statusMessage) res.statusMessage = entry.statusMessage;
  if (entry.status === 204) return undefined;
  if (!res.hasHeader('transfer-encoding')) res.setHeader('Content-Length', entry.body.length);
  return req.method === 'HEAD' ? undefined : entry.body;
}

export function send(res: ServerResponse, body: Buffer | undefined): void {
  // Node garbles a file name beyond ASCII if it knows the body's length when it writes the head.
  if (/[\x80-\xff]/.test(textOf(res.getHeader('content-disposition')))) {
    res.writeHead(res.statusCode);
  }
  res.end(body);
}

function apply(res: ServerResponse, [action, name, lines]: HeaderEdit): void {
  if (action === 'remove') return res.removeHeader(name);
  if (action === 'add' && res.hasHeader(name)) return;
  // Always a new list: `appendHeader` would push one visitor's value into the entry's own.
  const all = action === 'append' ? [...linesOf(res.getHeader(name)), ...lines] : [...lines];
  res.setHeader(name, all.length === 1 ? (all[0] as string) : all);
}

/** RFC 9110 §13.2, decided by the package with which Express itself decides it. */
function isNotModified({ headers }: IncomingMessage, res: ServerResponse): boolean {
  if (!headers['if-none-match'] && !headers['if-modified-since']) return false;
  return fresh(headers, res.getHeaders());
}
