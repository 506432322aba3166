import type { ServerResponse } from 'node:http';
import { show, TagstampError } from '../../errors';
import { textOf } from '../../http/fields';
import { groupsIn } from '../../http/headers/tags';
import type { Reason } from '../../http/reason';
import { isSuccess, pathsNamedBy } from '../../http/unsafe';
import { hasClientLeft, onClose } from '../../node/connection';
import { holdBack } from '../../node/intercept/hold-back';
import { watchWrites } from '../../node/intercept/watch-body';
import { attempt, type Awaitable } from '../../node/promises';
import { watchHeaders } from '../../node/response';
import { sleep, soon } from '../../node/timers';
import type { Store } from '../../stores/store';
import { pathTags } from '../../tags';
import { getOrInsert } from '../../util';
import type { RequestContext } from '../request-context';
import { bypass } from '../run-handler';
import { invalidateRepeatedly } from './unanswered-writes';

/** Gives tags to invalidate. It is called when the response is known, and may throw. */
type TagSource = () => string[];

const BY_STORE = Symbol('tagstamp invalidations');

type Response = ServerResponse & { [BY_STORE]?: Map<Store, WriteInvalidation> };

/** Passes an unsafe request on. If it succeeds, what it has changed is invalidated (RFC 9111 §4.4). */
export function handleWrite(context: RequestContext, reason: Reason): Awaitable<void> {
  const invalidation = WriteInvalidation.of(context);
  invalidation.addPolicyOf(context);

  // A serverless adapter does not wait for `finish` if the response has ended synchronously.
  const next = (): Awaitable<void> =>
    attempt(
      () => (context.mayBeFrozen ? sleep(0) : undefined),
      () => bypass(context, reason),
    );
  const { unsent } = context.adapter;
  if (!unsent) return next();
  return attempt(
    next,
    () => invalidation.handlerSettled(unsent.status()),
    (error) => {
      invalidation.handlerSettled(unsent.statusOf?.(error) ?? 500);
      throw error;
    },
  );
}

/** For a POST that outer cache middlewares have taken for a write, and that is a read. */
export function cancelWrite({ res }: RequestContext): void {
  for (const invalidation of (res as Response)[BY_STORE]?.values() ?? []) invalidation.cancel();
}

/** Invalidates for one write in one store, and holds the response back until that is done. */
class WriteInvalidation {
  /** The paths that the cache middlewares on the request's way have seen. */
  #paths: string[] = [];
  /** Their policies' `invalidates`. */
  #sources: TagSource[] = [];
  readonly #locations: TagSource = () => this.#locationTags();
  readonly #groups: TagSource = () => this.#groupTags();
  readonly #failedSources = new Set<TagSource>();
  /** The tags that have been invalidated since the handler could last change anything. */
  readonly #done = new Set<string>();
  #hasRun = false;
  #hasPiped = false;
  #hasEnded = false;
  /** The status with which a Koa handler has returned or thrown. */
  #settledWith: number | undefined;
  #cancelRepeats: (() => void) | undefined;

  /** All the cache middlewares that a write passes share one for each store. */
  static of(context: RequestContext): WriteInvalidation {
    const res: Response = context.res;
    const byStore = (res[BY_STORE] ??= new Map<Store, WriteInvalidation>());
    const { store } = context.cache;
    return getOrInsert(byStore, store, () => new WriteInvalidation(context));
  }

  private constructor(readonly context: RequestContext) {
    const { req, res } = context;
    // Node writes no head for a client that has left, but the change has been made all the same.
    const write = watchWrites(res, {
      writing: (_chunk, _encoding, isLast) => {
        if (isLast) this.#end();
        else if (!this.#hasRun) this.#run();
      },
    });
    context.interceptor.add('invalidate', { ready: () => this.#run(), write });
    res.once('pipe', () => (this.#hasPiped = true));
    onClose(req, res, () => this.#closed());
  }

  /** Adds the paths that one cache middleware sees, and its policy's `invalidates`. */
  addPolicyOf(context: RequestContext): void {
    this.#paths.push(...context.paths);
    try {
      const { rules, scopes } = context.choosePolicy();
      const { invalidates, graphql } = rules;
      // The policy nearest to the handler knows best, so `false` also cancels the outer ones.
      if (!invalidates) return this.cancel();
      // All queries share the path of a mutation.
      if (graphql) this.#paths = [];
      for (const scope of scopes) {
        this.#sources.push(...invalidates.map((tagsOf) => () => tagsOf(scope)));
      }
    } catch (error) {
      if (!(error instanceof URIError)) context.cache.events.error(error);
    }
  }

  cancel(): void {
    [this.#paths, this.#sources] = [[], []];
  }

  /** Call it when a Koa handler returns or throws. If the client has left, Koa sends nothing then. */
  handlerSettled(status: number): void {
    const { req, adapter } = this.context;
    this.#settledWith = status;
    if (this.#hasEnded || !hasClientLeft(req)) return;
    if (adapter.unsent?.isHijacked()) this.#run(status);
    else this.#end(status);
  }

  #end(status?: number): void {
    this.#hasEnded = true;
    this.#cancelRepeats?.();
    this.#run(status);
  }

  /** A handler whose client has left may still commit, and then set headers or never answer at all. */
  #closed(): void {
    if (this.#settledWith !== undefined) this.handlerSettled(this.#settledWith);
    if (this.#hasEnded) return;
    if (this.#hasRun || this.#hasPiped) this.#run();

    const { req, res, cache } = this.context;
    // A microtask later, the handler has set its status too.
    const runSoon = (): void => soon(() => this.#hasEnded || this.#run());
    watchHeaders(res, runSoon);
    res.once('pipe', () => {
      this.#cancelRepeats?.();
      runSoon();
    });
    // A write whose body has not arrived in full cannot succeed.
    if (!req.complete) return;
    // A callback may need what the handler has not set yet, so its error is not reported here.
    const tags = this.#tags(() => undefined);
    if (tags.length > 0) this.#cancelRepeats = invalidateRepeatedly(cache, tags);
  }

  #run(status = this.context.res.statusCode): void {
    const { req, res, cache } = this.context;
    const hasLeft = hasClientLeft(req);
    this.#hasRun = true;
    // After the client has left, a 5xx may mean only that sending the answer failed.
    if (!isSuccess(status) && !(hasLeft && status >= 500)) return;
    const all = this.#tags((error, source) => this.#reportOnce(error, source));
    const tags = all.filter((tag) => !this.#done.has(tag));
    if (tags.length === 0) return;

    for (const tag of tags) this.#done.add(tag);
    // A handler that sends its head early may make its change later, so `#end` invalidates again.
    soon(() => this.#hasEnded || this.#done.clear());
    const pending = cache.invalidator.invalidateOrReport(tags);
    if (pending && !hasLeft) holdBack(req, res, pending);
  }

  /** If one source throws, the others still count. */
  #tags(failed: (error: unknown, source: TagSource) => void): string[] {
    const [locations, paths] = [
      this.#paths.length > 0 ? [this.#locations] : [],
      () => pathTags(this.#paths),
    ];
    const tags = [...locations, this.#groups, paths, ...this.#sources].flatMap((source) => {
      try {
        return source();
      } catch (error) {
        failed(error, source);
        return [];
      }
    });
    return [...new Set(tags)];
  }

  #reportOnce(error: unknown, source: TagSource): void {
    if (!this.#failedSources.has(source)) this.context.cache.events.error(error);
    this.#failedSources.add(source);
  }

  #locationTags(): string[] {
    const { req, res, paths } = this.context;
    return pathTags(pathsNamedBy(res.getHeaders(), req, paths.at(-1) ?? '/'));
  }

  #groupTags(): string[] {
    const field = this.context.res.getHeader('cache-group-invalidation');
    const groups = groupsIn(field);
    if (groups) return groups;
    const message = `Cache-Group-Invalidation is ${show(textOf(field))}, so it invalidated nothing. It must be a list of quoted ASCII strings, such as "posts", "post:42".`;
    throw new TagstampError('TAGSTAMP_INVALID_TAG', message);
  }
}
