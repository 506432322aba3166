import crypto from 'node:crypto';
import { attempt, type Awaitable } from '../../node/promises';
import type { Entry, Slot } from '../../stores/store';
import type { RequestContext } from '../request-context';
import type { FragmentDefinition } from './definitions';

/** A shell with one visitor's fragments. */
export interface Page {
  parts: Buffer[];
  etag: string;
}

/** Renders a shell's fragments for one visitor, side by side. Never fails. */
export function assemble(
  context: RequestContext,
  shell: Entry,
  slots: readonly Slot[],
): Awaitable<Page> {
  const { cache, adapter, state } = context;
  const calls = slots.map(([, name, args, options]) => ({
    // `LookupResult` has checked that it exists.
    fragment: cache.fragments.get(name) as FragmentDefinition,
    args: args ?? undefined,
    escape: options?.escape ?? 'html',
  }));
  return attempt(
    () => state.fragments.renderAll(calls, adapter.native, cache.events),
    (texts) => ({ parts: partsOf(shell.body, slots, texts), etag: etagOf(shell, texts) }),
  );
}

function partsOf(shell: Buffer, slots: readonly Slot[], texts: readonly string[]): Buffer[] {
  const parts: Buffer[] = [];
  let from = 0;
  for (const [index, [offset]] of slots.entries()) {
    parts.push(shell.subarray(from, offset), Buffer.from(texts[index] as string));
    from = offset;
  }
  return [...parts, shell.subarray(from)];
}

/** Weak, since upstream middleware may compress the page. */
function etagOf(shell: Entry, texts: readonly string[]): string {
  return `W/"${sha1(JSON.stringify([shell.etag, texts]))}"`;
}

/** `crypto.hash` makes no object that has to be collected. It came with Node 20.12. */
function sha1(text: string): string {
  return (crypto as Partial<typeof crypto>).hash
    ? crypto.hash('sha1', text, 'base64url')
    : crypto.createHash('sha1').update(text).digest('base64url');
}
