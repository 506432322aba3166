import { show, TagstampError } from '../errors';
import { textOf } from '../http/fields';
import { groupsIn } from '../http/tag-fields';
import { isSuccess, pathsNamedBy } from '../http/unsafe';
import { hasClientLeft, onClose } from '../node/connection';
import { holdBack } from '../node/hold-back';
import { soon } from '../node/timers';
import { watchBody } from '../node/watch-body';
import { watchHead, watchHeaders } from '../node/watch-head';
import type { Awaitable } from '../stores/store';
import type { Chooser } from '../strategies/chooser';
import { pathTags, tagsToStamp } from '../tags';
import { attempt } from './attempt';
import type { Mount, Visit } from './visit';

/** Gives tags to invalidate. It is asked when the response is known, and may throw. */
type Source = () => string[];

/**
 * Has an unsafe request's success invalidate what it changed (RFC 9111 §4.4). Returns the function
 * to call when a handler that leaves a draft has returned.
 */
export function purgeOnSuccess(visit: Visit, choose: Chooser): () => void {
  const { notes, mount, exchange, paths } = visit;
  const purge = notes.purges.get(mount.store) ?? new Purge(visit);
  notes.purges.set(mount.store, purge);

  purge.sources.push(() => pathTags(paths));
  try {
    const { strategy, rules, scopes } = choose(paths, exchange);
    visit.strategy = strategy;
    for (const scope of scopes) {
      purge.sources.push(...rules.invalidates.map((tagsOf) => () => tagsOf(scope)));
    }
  } catch (error) {
    if (!(error instanceof URIError)) mount.events.error(error);
  }
  return () => purge.handlerReturned();
}

/** Invalidates for a write. Nobody is there to catch a failure, so that is reported. */
export function invalidateForWrite(
  { store, events }: Pick<Mount, 'store' | 'events'>,
  tags: string[],
): Awaitable<void> {
  return attempt(
    () => store.invalidate(tagsToStamp(tags)),
    () => events.emit('invalidate', () => ({ tags, all: false, soft: false })),
    (error) => events.error(error),
  );
}

/** What one write invalidates in one store, however many cache middlewares it passes. */
export class Purge {
  readonly sources: Source[] = [() => this.#locations(), () => this.#groups()];
  /** The tags that have been invalidated since the handler could last change anything. */
  readonly #done = new Set<string>();
  readonly #failed = new Set<Source>();
  #hasRun = false;
  #hasPiped = false;
  #hasEnded = false;
  #cancelRepeats: (() => void) | undefined;

  constructor(readonly visit: Visit) {
    const { req, res, draft } = visit.exchange;
    watchHead(res, { ready: () => this.#run() });
    // Node writes no head for a client that has left, and the change has been made all the same.
    watchBody(res, {
      writing: (_chunk, _encoding, isLast = false) => {
        this.#hasEnded ||= isLast;
        if (isLast) this.#cancelRepeats?.();
        if (isLast || !this.#hasRun) this.#run();
      },
    });
    res.once('pipe', () => (this.#hasPiped = true));
    if (!draft) onClose(req, res, () => this.#closed());
  }

  /** For a client that has left, Koa 2 does not even end the response. */
  handlerReturned(): void {
    const { req, res } = this.visit.exchange;
    if (!this.#hasEnded) onClose(req, res, () => this.#closed());
  }

  /** For a client that has left, `sendFile` and `pipe` never end the response. */
  #closed(): void {
    if (this.#hasEnded) return;
    const { exchange, mount } = this.visit;
    const { req, res, draft } = exchange;
    // With a draft, the handler has returned by now.
    if (draft || this.#hasRun || this.#hasPiped) this.#run();
    if (draft && !draft.isDeclined()) return;

    // A microtask later, the handler has set its status too.
    const runSoon = (): void => soon(() => this.#hasEnded || this.#run());
    watchHeaders(res, runSoon);
    res.once('pipe', () => {
      this.#cancelRepeats?.();
      runSoon();
    });
    // A write whose body has not arrived in full cannot succeed.
    if (!req.complete || !isSuccess(res.statusCode)) return;
    // The handler may not have got as far as what a callback needs, so its error is not reported.
    this.#cancelRepeats = mount.unansweredWrites.add(this.#tags(() => undefined));
  }

  #run(): void {
    const { exchange, mount } = this.visit;
    this.#hasRun = true;
    if (!isSuccess(exchange.res.statusCode)) return;
    const tags = this.#tags((error, source) => this.#report(error, source)).filter(
      (tag) => !this.#done.has(tag),
    );
    if (tags.length === 0) return;

    for (const tag of tags) this.#done.add(tag);
    // A handler that sends its head early may go on to make its change: then the end repeats this.
    soon(() => this.#hasEnded || this.#done.clear());
    const pending = invalidateForWrite(mount, tags);
    if (pending && !hasClientLeft(exchange.req)) holdBack(exchange.req, exchange.res, pending);
  }

  /** A source that fails does not keep the others from their turn. */
  #tags(failed: (error: unknown, source: Source) => void): string[] {
    const tags = this.sources.flatMap((source) => {
      try {
        return source();
      } catch (error) {
        failed(error, source);
        return [];
      }
    });
    return [...new Set(tags)];
  }

  /** Once for each source. */
  #report(error: unknown, source: Source): void {
    if (!this.#failed.has(source)) this.visit.mount.events.error(error);
    this.#failed.add(source);
  }

  #locations(): string[] {
    const { exchange, paths } = this.visit;
    const { req, res } = exchange;
    return pathTags(pathsNamedBy(res.getHeaders(), req, paths.at(-1) ?? '/'));
  }

  #groups(): string[] {
    const field = this.visit.exchange.res.getHeader('cache-group-invalidation');
    const groups = groupsIn(field);
    if (groups) return groups;
    const message = `Cache-Group-Invalidation is ${show(textOf(field))}, so it invalidated nothing. It must be a list of quoted ASCII strings, such as "posts", "post:42".`;
    throw new TagstampError('TAGSTAMP_INVALID_TAG', message);
  }
}
