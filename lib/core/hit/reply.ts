import { isAscii } from 'node:buffer';
import { LRUCache } from 'lru-cache';
import { hitStatus, secondsOf } from '../../http/headers/cache-status';
import { ageOf } from '../../http/freshness';
import type { Entry } from '../../stores/store';

/** Each of these has a rule of its own, whoever has set it. */
const SPECIAL = ['cache-status', 'content-disposition', 'transfer-encoding'];

/** Up to this length, Node sends a body faster as text, which it joins to the head. */
const LONGEST_TEXT = 4096;

/** A reply that has so many hits within a second is worth a second copy of its body. */
const HOT = 16;

const replies = new WeakMap<Entry, Reply | null>();

/** The replies that have a text. */
const hot = new LRUCache<Reply, true>({
  max: 256,
  dispose: (_value, reply) => reply.dropText(),
});

/** An entry in the form in which Node sends it most quickly. It does not keep the entry alive. */
export class Reply {
  /** Only for a body in ASCII: a stand-in for a socket, as in a serverless adapter, ignores encodings. */
  #text: string | undefined;
  /** Of the entry's own headers, in lower case. */
  readonly #names: string[];
  /** Those that it does not remove, and then the ones that change with time. */
  #lines: string[];
  readonly #ownLength: number;
  /** The seconds that `#lines` tell of. */
  #age = -1;
  #ttl: number | undefined;
  /** Since those last changed. */
  #hits = 0;

  /** Returns null for an entry that has to be fitted to each request. */
  static of(entry: Entry): Reply | null {
    let reply = replies.get(entry);
    if (reply === undefined) replies.set(entry, (reply = isPlain(entry) ? new Reply(entry) : null));
    return reply;
  }

  private constructor({ headers, etag, body }: Entry) {
    const own: string[] = [];
    for (const [, name, [line]] of headers) if (line !== undefined) own.push(name, line);
    const names = headers.map(([, name]) => name.toLowerCase());
    const needsEtag = etag && !headers.some(([, name, lines]) => lines[0] && /^etag$/i.test(name));
    if (needsEtag) own.push('ETag', etag);
    own.push('Content-Length', String(body.length));
    this.#names = names.concat(needsEtag ? ['etag'] : [], 'content-length');
    this.#lines = own;
    this.#ownLength = own.length;
  }

  /** Whether a header that upstream middleware has set is in the way. */
  clashesWith(name: string): boolean {
    return this.#names.includes(name) || SPECIAL.includes(name);
  }

  /** Names and values in turn, as `writeHead` takes them. Without a `ttl`, no `Cache-Status`. */
  linesAt({ bornAt }: Entry, now: number, ttl: number | undefined): string[] {
    const age = ageOf(bornAt, now);
    const seconds = ttl === undefined ? undefined : secondsOf(ttl);
    if (age !== this.#age || seconds !== this.#ttl) {
      [this.#age, this.#ttl, this.#hits] = [age, seconds, 0];
      const own = this.#lines.slice(0, this.#ownLength);
      const status = ttl === undefined ? [] : ['Cache-Status', hitStatus(ttl)];
      // Unlike `push`, `concat` leaves no spare room, which each entry that is hit would keep.
      this.#lines = own.concat('Age', String(age), status);
    }
    return this.#lines;
  }

  /** Counts a hit, and returns the body as text if there are enough of them. */
  textForHit({ body }: Entry): string | undefined {
    if (++this.#hits === HOT && body.length <= LONGEST_TEXT && isAscii(body)) {
      hot.set(this, true);
      this.#text ??= body.toString('latin1');
    }
    return this.#text;
  }

  dropText(): void {
    this.#text = undefined;
  }
}

function isPlain({ status, statusMessage, codings, headers }: Entry): boolean {
  if (status !== 200 || statusMessage || codings) return false;
  return headers.every(
    ([, name, lines]) =>
      // Node adds a `Date` unless that header has been removed.
      (lines.length === 1 || (lines.length === 0 && !/^date$/i.test(name))) &&
      !SPECIAL.includes(name.toLowerCase()),
  );
}
