// A reply keeps its headers apart from Node's response until it is sent, and the core knows only the
// response. So the response has a copy of them.
import type { OutgoingHttpHeader } from 'node:http';
import type { FastifyReply } from 'fastify';
import { HOP_BY_HOP } from '../../http/header-edits';

const inherited = (reply: FastifyReply): FastifyReply =>
  Object.getPrototypeOf(reply) as FastifyReply;

/** Makes the copy, and keeps it up to date from now on. Returns the names of the headers. */
export function copyToResponse(reply: FastifyReply): string[] {
  const { raw } = reply;
  const headers = reply.getHeaders();
  for (const name in headers) {
    const value = headers[name];
    if (value !== undefined && value !== raw.getHeader(name)) raw.setHeader(name, value);
  }
  reply.header = setOnBoth;
  reply.removeHeader = removeFromBoth;
  return Object.keys(headers);
}

/** Call it when the core has changed the copy, since the reply's own headers would win. */
export function copyToReply(reply: FastifyReply, names: readonly string[]): void {
  for (const name of names) {
    const value = reply.raw.getHeader(name);
    if (value === reply.getHeader(name)) continue;
    // Without this, a `Set-Cookie` would be added to the old one.
    reply.removeHeader(name);
    if (value !== undefined) reply.header(name, value);
  }
}

/** Lets the core see which headers the handler reads. */
export function mirrorReads(reply: FastifyReply): void {
  reply.getHeader = getFromBoth;
  reply.hasHeader = hasOnBoth;
}

/** Fastify sets the type without calling `header`. */
export function mirrorContentType(reply: FastifyReply): void {
  const type = inherited(reply).getHeader.call(reply, 'content-type');
  const { raw } = reply;
  if (type !== undefined && type !== raw.getHeader('content-type'))
    raw.setHeader('content-type', type);
}

/** Fastify may drop these. It adds a cookie to the reply's, and the core sees that as it leaves. */
const NOT_MIRRORED = [...HOP_BY_HOP, 'content-length', 'set-cookie'];

/** Fastify applies a `Response`'s status and headers only after the `onSend` hooks. */
export function mirrorFetchResponse({ raw }: FastifyReply, { status, headers }: Response): void {
  raw.statusCode = status;
  for (const [name, value] of headers) {
    if (!NOT_MIRRORED.includes(name)) raw.setHeader(name, value);
  }
}

// The reply's methods, with the response in step.

function setOnBoth(this: FastifyReply, name: string, value?: unknown): FastifyReply {
  inherited(this).header.call(this, name, value);
  const all = inherited(this).getHeader.call(this, name) as OutgoingHttpHeader;
  if (!this.raw.headersSent) this.raw.setHeader(name, all);
  return this;
}

/** Earlier versions of Fastify would leave the copy in place. */
function removeFromBoth(this: FastifyReply, name: string): FastifyReply {
  if (!this.raw.headersSent && this.raw.hasHeader(name)) this.raw.removeHeader(name);
  return inherited(this).removeHeader.call(this, name);
}

function getFromBoth(this: FastifyReply, name: string): OutgoingHttpHeader | undefined {
  this.raw.getHeader(name);
  return inherited(this).getHeader.call(this, name);
}

function hasOnBoth(this: FastifyReply, name: string): boolean {
  return this.raw.hasHeader(name) || inherited(this).hasHeader.call(this, name);
}
