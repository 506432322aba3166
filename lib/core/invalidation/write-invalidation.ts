import { show, TagstampError } from '../../errors';
import { textOf } from '../../http/fields';
import { groupsIn } from '../../http/headers/tags';
import { isSuccess, pathsNamedBy } from '../../http/unsafe';
import { hasClientLeft, onClose } from '../../node/connection';
import { holdBack } from '../../node/intercept/hold-back';
import { soon } from '../../node/timers';
import { watchBody } from '../../node/intercept/watch-body';
import { watchHead, watchHeaders } from '../../node/intercept/watch-head';
import type { Awaitable } from '../../stores/store';
import type { Chooser } from '../../strategies/chooser';
import { pathTags, tagsToStamp } from '../../tags';
import { attempt } from '../../node/attempt';
import type { Mount, Visit } from '../request-context';

/** Gives tags to invalidate. It is asked when the response is known, and may throw. */
type Source = () => string[];

/** Has an unsafe request's success invalidate what it changed (RFC 9111 §4.4). */
export function purgeOnSuccess(visit: Visit, choose: Chooser): Purge {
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
  return purge;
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
  /** The status with which a handler that has a draft has returned or thrown. */
  #settledWith: number | undefined;
  #cancelRepeats: (() => void) | undefined;

  constructor(readonly visit: Visit) {
    const { req, res } = visit.exchange;
    watchHead(res, { ready: () => this.#run() });
    // Node writes no head for a client that has left, and the change has been made all the same.
    watchBody(res, {
      writing: (_chunk, _encoding, isLast) => {
        if (isLast) this.#end();
        else if (!this.#hasRun) this.#run();
      },
    });
    res.once('pipe', () => (this.#hasPiped = true));
    onClose(req, res, () => this.#clientLeft());
  }

  /** Call it when a handler with a draft returns or throws. For a client that has left, no end follows. */
  handlerSettled(status: number): void {
    const { req, draft } = this.visit.exchange;
    this.#settledWith = status;
    if (this.#hasEnded || !hasClientLeft(req)) return;
    if (draft?.isDeclined()) this.#run(status);
    else this.#end(status);
  }

  #end(status?: number): void {
    this.#hasEnded = true;
    this.#cancelRepeats?.();
    this.#run(status);
  }

  /** The handler may yet commit. It then sets headers, as `sendFile` does, or gives no sign at all. */
  #clientLeft(): void {
    if (this.#settledWith !== undefined) this.handlerSettled(this.#settledWith);
    if (this.#hasEnded) return;
    if (this.#hasRun || this.#hasPiped) this.#run();

    const { exchange, mount } = this.visit;
    const { req, res } = exchange;
    // A microtask later, the handler has set its status too.
    const runSoon = (): void => soon(() => this.#hasEnded || this.#run());
    watchHeaders(res, runSoon);
    res.once('pipe', () => {
      this.#cancelRepeats?.();
      runSoon();
    });
    // A write whose body has not arrived in full cannot succeed.
    if (!req.complete) return;
    // The handler may not have got as far as what a callback needs, so its error is not reported.
    this.#cancelRepeats = mount.unansweredWrites.add(this.#tags(() => undefined));
  }

  #run(status = this.visit.exchange.res.statusCode): void {
    const { exchange, mount } = this.visit;
    const hasLeft = hasClientLeft(exchange.req);
    this.#hasRun = true;
    // Without a client, it may be only the answer that has failed.
    if (!isSuccess(status) && !(hasLeft && status >= 500)) return;
    const tags = this.#tags((error, source) => this.#report(error, source)).filter(
      (tag) => !this.#done.has(tag),
    );
    if (tags.length === 0) return;

    for (const tag of tags) this.#done.add(tag);
    // A handler that sends its head early may go on to make its change: then the end repeats this.
    soon(() => this.#hasEnded || this.#done.clear());
    const pending = invalidateForWrite(mount, tags);
    if (pending && !hasLeft) holdBack(exchange.req, exchange.res, pending);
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
