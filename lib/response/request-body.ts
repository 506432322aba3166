// The body of a read by POST or QUERY.
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isPlainObject } from '../config/check';
import { textOf } from '../http/fields';
import { serverOf } from '../instrument/node';
import { eventBodyOf } from '../instrument/serverless-http';
import { DEEPEST_BODY, LONGEST_BODY_WAIT } from '../limits';
import { BodyTap, declaresMore } from '../node/body-tap';
import { attempt, type Awaitable } from '../node/promises';
import { encode } from '../plain-data';
import { tried } from '../util';
import type { AdapterRequest } from './adapter-request';

export interface RequestBody {
  /** Of both `bytes` and `parsed`, since middleware may have added to the latter, or taken a token out of it. */
  digest: string;
  /** As they arrived. Absent if the request has come without a server, and a parser has read them. */
  bytes: Buffer | undefined;
  /** What middleware before the cache has left as `req.body`, if anything. */
  parsed: unknown;
  /** True if the application has yet to read the stream. */
  isUnread: boolean;
}

/** Returns `undefined` if the body cannot go into a key. The application gets all of it in any case. */
export function takeBody(
  adapter: AdapterRequest,
  limit: number,
): Awaitable<RequestBody | undefined> {
  const { req, res } = adapter;
  if (declaresMore(req, limit)) return undefined;
  if (req.readableEnded) return describe(adapter, BodyTap.of(req), limit);
  // A reader that has begun would get the data while the cache waits, and later ones would miss it.
  if (req.readableFlowing !== null || awaitsContinue(req)) return undefined;

  const tap = BodyTap.of(req) ?? (isEmptySoFar(req) ? BodyTap.start(req, limit) : undefined);
  if (!tap) return undefined;
  return attempt(
    () => tap.wait(res, LONGEST_BODY_WAIT),
    () => describe(adapter, tap, limit),
  );
}

function describe(adapter: AdapterRequest, tap: BodyTap | undefined, limit: number) {
  const { req } = adapter;
  const [bytes, parsed] = [tap?.bytes(), adapter.parsedBody()];
  if (tap ? !bytes : !standsForBody(parsed, req)) return undefined;
  // A short compressed body can have millions of members.
  const text = tried(() => encode(parsed, { deepest: DEEPEST_BODY, largest: limit }));
  if (text === undefined || (bytes ?? text).length > limit) return undefined;
  if (bytes && req.rawTrailers.length > 0) return undefined;

  // The text is JSON, and so has no line break.
  const hash = createHash('sha256').update(`${text}\n`);
  const digest = hash.update(bytes ?? eventBodyOf(req)).digest('base64url');
  return { digest, bytes, parsed, isUnread: !req.readableEnded };
}

/** Parsers put uploaded files elsewhere, and Express 4's leave `{}` for a type that they do not take. */
function standsForBody(parsed: unknown, { headers }: IncomingMessage): boolean {
  return !isPlaceholder(parsed) && !/^\s*multipart\//i.test(textOf(headers['content-type']));
}

export function isPlaceholder(parsed: unknown): boolean {
  return parsed === undefined || (isPlainObject(parsed) && Object.keys(parsed).length === 0);
}

/** With such a listener, it is for the application to tell the client to send the body. */
function awaitsContinue(req: IncomingMessage): boolean {
  return req.headers.expect !== undefined && Boolean(serverOf(req)?.listenerCount('checkContinue'));
}

/** A request that a serverless adapter has made up is `complete` from the start. */
function isEmptySoFar(req: IncomingMessage): boolean {
  return req.readableLength === 0 && !req.readableDidRead && !(req.complete && serverOf(req));
}
