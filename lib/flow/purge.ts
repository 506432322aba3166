import { show, TagstampError } from '../errors';
import { textOf } from '../http/fields';
import { groupsIn } from '../http/tag-fields';
import { isSuccess, pathsNamedBy } from '../http/unsafe';
import { holdBack } from '../node/hold-back';
import { soon } from '../node/timers';
import { watchBody } from '../node/watch-body';
import { watchHead } from '../node/watch-head';
import type { Chooser } from '../strategies/chooser';
import { canonicalTags, pathTags } from '../tags';
import { attempt } from './attempt';
import type { Visit } from './visit';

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

/** What one write invalidates in one store, however many cache middlewares it passes. */
export class Purge {
  readonly sources: Source[] = [() => this.#locations(), () => this.#groups()];
  /** The tags that have been invalidated since the handler could last change anything. */
  readonly #done = new Set<string>();
  readonly #failed = new Set<Source>();
  #hasRun = false;
  #hasEnded = false;

  constructor(readonly visit: Visit) {
    const { res } = visit.exchange;
    watchHead(res, { ready: () => this.#run() });
    // Node writes no head for a client that has left, and the change has been made all the same.
    watchBody(res, {
      writing: (_chunk, _encoding, isLast = false) => {
        this.#hasEnded ||= isLast;
        if (isLast || !this.#hasRun) this.#run();
      },
    });
  }

  /** For a client that has left, Koa 2 does not even end the response. */
  handlerReturned(): void {
    const { req, res } = this.visit.exchange;
    const closed = (): void => {
      if (!this.#hasEnded) this.#run();
    };
    if (req.socket.destroyed) closed();
    else res.once('close', closed);
  }

  #run(): void {
    const { exchange, mount } = this.visit;
    this.#hasRun = true;
    if (!isSuccess(exchange.res.statusCode)) return;
    const all = new Set(this.sources.flatMap((source) => this.#ask(source)));
    const tags = [...all].filter((tag) => !this.#done.has(tag));
    if (tags.length === 0) return;

    for (const tag of tags) this.#done.add(tag);
    // A handler that sends its head early may go on to make its change: then the end repeats this.
    soon(() => this.#hasEnded || this.#done.clear());
    const pending = attempt(
      () => mount.store.invalidate(canonicalTags(tags)),
      () => mount.events.emit('invalidate', () => ({ tags, all: false, soft: false })),
      (error) => mount.events.error(error),
    );
    if (pending) holdBack(exchange.req, exchange.res, pending);
  }

  /** A source that fails is reported once, and does not keep the others from their turn. */
  #ask(source: Source): string[] {
    try {
      return source();
    } catch (error) {
      if (!this.#failed.has(source)) this.visit.mount.events.error(error);
      this.#failed.add(source);
      return [];
    }
  }

  #locations(): string[] {
    const { exchange, paths } = this.visit;
    const { req, res } = exchange;
    return pathTags(pathsNamedBy(res.getHeaders(), req.headers, paths.at(-1) ?? '/'));
  }

  #groups(): string[] {
    const field = this.visit.exchange.res.getHeader('cache-group-invalidation');
    const groups = groupsIn(field);
    if (groups) return groups;
    const message = `Cache-Group-Invalidation is ${show(textOf(field))}, so it invalidated nothing. It must be a list of quoted ASCII strings, such as "posts", "post:42".`;
    throw new TagstampError('TAGSTAMP_INVALID_TAG', message);
  }
}
