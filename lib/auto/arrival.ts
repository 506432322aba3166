// Middleware before the cache may read what a page depends on, such as a role's permissions. So each read
// request has a scope from its arrival on, which a rendering under `ttl: 'auto'` takes on.
import type { ServerResponse } from 'node:http';
import type { Engine } from '../engine/engine';
import { Scope, strayReadAt, type Taggable } from '../engine/scope';
import type { Source } from '../engine/source';
import type { Unfollowed } from '../engine/unfollowed';
import { isRead } from '../http/request';
import { aroundRequests } from '../instrument/servers';
import { MOST_TAGS_PER_RESPONSE } from '../limits';
import { isTapped } from '../node/body-tap';
import { performance } from '../node/timers';
import type { Checksum } from '../stores/checksum';

const ARRIVAL = Symbol('tagstamp arrival');

type Response = ServerResponse & { [ARRIVAL]?: Arrival };

/** The open caches that have `ttl: 'auto'`, and all their sources. */
let engines: readonly Engine[] = [];
let sources: readonly Source[] = [];

/** Returns the function that stops it. */
export function watchArrivals(engine: Engine): () => void {
  function setEngines(all: readonly Engine[]): void {
    [engines, sources] = [all, all.flatMap((it) => it.sources)];
  }
  const stop = aroundRequests((req, res: Response, emit) => {
    const method = String(req.method);
    if (res[ARRIVAL] || !(isRead(method) || isTapped(method))) return emit();
    const { scope } = (res[ARRIVAL] = new Arrival(engine));
    res.on('close', endArrival);
    return scope.run(emit);
  });
  setEngines([...engines, engine]);
  return () => {
    stop();
    setEngines(engines.filter((it) => it !== engine));
  };
}

function endArrival(this: Response): void {
  this[ARRIVAL]?.scope.end();
}

/** What one request has read before the cache. */
export class Arrival implements Taggable {
  readonly scope: Scope;
  #tags: Set<string> | undefined;
  #isSkipped = false;
  readonly #engines = engines;
  readonly #positions = engines.map(({ store }) => store.clock.position);

  static of(res: Response): Arrival | undefined {
    return res[ARRIVAL];
  }

  constructor(engine: Engine) {
    this.scope = new Scope(this, engine, undefined);
    this.scope.setMode('arrival', sources);
  }

  get tags(): string[] {
    return [...(this.#tags ?? [])];
  }

  addTags(tags: readonly string[]): void {
    const all = (this.#tags ??= new Set());
    if (all.size <= MOST_TAGS_PER_RESPONSE) for (const tag of tags) all.add(tag);
  }

  skip(): void {
    this.#isSkipped = true;
  }

  /** The tag log's position before the reads, if there have been any. */
  checksumFor(engine: Engine): Checksum | undefined {
    return this.#tags && this.#positions[this.#engines.indexOf(engine)];
  }

  passTo(rendering: Scope, engine: Engine): void {
    rendering.adopt(this.scope);
    if (this.#tags) rendering.addTags(this.tags);
    if (this.#isSkipped || (this.#tags && !this.#engines.includes(engine))) rendering.skip();
  }
}

/** No middleware is taken to work longer on a request that has come without a server. In milliseconds. */
const LONGEST_MIDDLEWARE = 10_000;

/** For a request that has reached the cache outside its arrival's scope, in `current`. */
export function unseenReads(arrival: Arrival | undefined, current: Scope | undefined) {
  const since = arrival?.scope.beganAt ?? performance.now() - LONGEST_MIDDLEWARE;
  if (strayReadAt < since && !current?.sourceVersions.size) return undefined;
  const how = arrival ? 'has lost the async context' : 'has no server to give it an async context';
  return {
    kind: 'sql',
    deed: `came after middleware that ${how}, and that may have read the database`,
    remedy: arrival
      ? 'Wrap the next() of middleware that works with callbacks in AsyncResource.bind().'
      : 'Read the database only after the cache, or set fallbackTtl.',
  } satisfies Unfollowed;
}
