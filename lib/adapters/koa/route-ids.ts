// One middleware may be mounted in several places, and the way to one of them may lead past an
// access check. So an entry is found only in the place where it was made.
import { createHash } from 'node:crypto';
import { UNKNOWN_PLACE, type Place } from '../../core/adapter-request';
import type { Flow } from '../../core/handle-request';
import type { KoaContext, Layer } from './context';
import { KEY_SOURCE } from './key-source';
import { Callers, lateNameOf, localNameOf } from '../local-ids';

const ours = new WeakSet<object>();

/** Tells from which of one middleware's places a request has come. */
export class Places {
  /** How often an application's `use()` has been given the middleware. */
  #uses = 0;
  readonly #callers = new Callers();

  constructor(
    readonly middleware: object,
    readonly flow: Flow,
  ) {
    ours.add(middleware);
    // `use()` reads this property for its debug log.
    const get = (): undefined => {
      this.#uses += 1;
    };
    Object.defineProperty(middleware, '_name', { get, configurable: true });
  }

  /** `layer` is the router's layer that the request has entered last. */
  of({ app, router }: KoaContext, layer: Layer | undefined): Place {
    const isInLayer = layer?.stack.includes(this.middleware) ?? false;
    const isUnsure = !isInLayer && this.#uses > 1 && this.#uses > this.#usesIn(app);
    if (isUnsure) return UNKNOWN_PLACE;

    const isMounted = this.flow.isLate && (isInLayer || this.#usesIn(app) > 0);
    const suffix = this.#callers.nameOf(app) + lateNameOf(this.flow, isMounted);
    if (!layer) return suffix || undefined;
    const { name, isHidden } = named(layer, { app, router });
    // Middleware of the application itself is in one place, whichever route has passed the request on.
    const isShared = !isHidden || (!isInLayer && this.#usesIn(app) > 0);
    return (isShared ? name : localNameOf(layer)) + suffix;
  }

  #usesIn(app: KoaContext['app']): number {
    return app.middleware.filter((it) => it === this.middleware).length;
  }
}

interface Named {
  name: string;
  /** Whether a function hides the router. Two such routers may agree in all that the name holds. */
  isHidden: boolean;
}

const names = new WeakMap<Layer, Named>();

/** Names a layer alike in every process, by its position and its handlers' source. */
function named(layer: Layer, { app, router }: Pick<KoaContext, 'app' | 'router'>): Named {
  let known = names.get(layer);
  if (!known) {
    const position = [
      app.middleware.findIndex((it) => it.router === router),
      router?.stack.indexOf(layer),
    ];
    const sources = layer.stack.map((it) => (ours.has(it as object) ? KEY_SOURCE : it));
    const source = createHash('sha1').update(sources.join()).digest('base64');
    known = { name: [layer.path, ...position, source].join(' '), isHidden: position.includes(-1) };
    names.set(layer, known);
  }
  return known;
}
