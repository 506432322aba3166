// Express does not tell a middleware where it is mounted. But `new Layer()` copies the function's
// name, so a getter on `name` can count the mounts, and give each layer a name of its own.
import { isServing } from '../../../instrument/node';
import { callerOf } from '../../../instrument/v8';
import { allLayersOf, handlersOf, layersOf, type App, type Layer, type Route } from './router';

const NAME = 'tagstamp';

/** The mounts of all middlewares in this process. */
let total = 0;

export interface Mount {
  /** Counts one middleware's mounts, from 1. */
  serial: number;
  /** True if no request had come yet, so that the serial is the same in every process. */
  isAtStartUp: boolean;
}

/** The mounts of a middleware that can be seen from one app. */
interface VisibleMounts {
  /** The layers that `use()` has made. */
  used: Layer[];
  /** True if there are several of those, or the router of one is itself mounted several times. */
  hasSeveralPaths: boolean;
  /** True if no other app, and no router behind a function, holds the middleware. */
  areAll: boolean;
}

/** The layers that hold one middleware. A function of the application's that calls it makes none. */
export class MountCounter {
  readonly #byLayerName = new Map<string, Mount>();
  #visible = new WeakMap<App, VisibleMounts>();

  constructor(readonly middleware: object) {
    const get = (): string => (isCalledByLayer(get) ? this.#add() : NAME);
    Object.defineProperty(middleware, 'name', { get, configurable: true });
  }

  get count(): number {
    return this.#byLayerName.size;
  }

  get first(): Mount | undefined {
    const [first] = this.#byLayerName.values();
    return first;
  }

  /** By the layer's name, since a monitoring agent may have wrapped the middleware. */
  of(layer: { name: string }): Mount | undefined {
    return this.#byLayerName.get(layer.name);
  }

  readonly isOwn = (layer: { name: string }): boolean => this.#byLayerName.has(layer.name);

  onRoute(route: Route): Mount | undefined {
    const layer = handlersOf(route).find(this.isOwn);
    return layer && this.of(layer);
  }

  /**
   * True if the route answers this method itself. A route that ends in the middleware, or holds nothing else
   * as in NestJS, only puts the cache before the routes that follow.
   */
  isFollowedByHandler(route: Route, method: string): boolean {
    const name = method.toLowerCase();
    const layers = handlersOf(route).filter((layer) => (layer.method ?? name) === name);
    return layers.length > 1 && !layers.slice(-1).some(this.isOwn);
  }

  visibleFrom(app: App): VisibleMounts {
    let visible = this.#visible.get(app);
    if (visible) return visible;

    const layers = allLayersOf(app);
    const used = layers.filter(this.isOwn);
    const onRoutes = layers.flatMap(({ route }) => route?.stack ?? []).filter(this.isOwn);
    const routers = layers.map(({ handle }) => handle).filter((it) => layersOf(it).length > 0);
    const repeated = routers.filter((router, index) => routers.indexOf(router) !== index);
    const hasSeveralPaths =
      used.length > 1 || repeated.some((it) => allLayersOf(it).some(this.isOwn));
    visible = { used, hasSeveralPaths, areAll: used.length + onRoutes.length >= this.count };
    this.#visible.set(app, visible);
    return visible;
  }

  /** For Connect, which has no layers, and reads the name for each request. */
  stopCounting(): void {
    Object.defineProperty(this.middleware, 'name', { value: NAME });
  }

  #add(): string {
    const name = `${NAME}#${++total}`;
    this.#byLayerName.set(name, { serial: this.count + 1, isAtStartUp: !isServing() });
    this.#visible = new WeakMap();
    return name;
  }
}

/** For each place in the source that has read a name, whether it is known to be in `Layer`. */
const places = new Map<string, boolean>();

let hasMissedMount = false;

/** False if a place has turned out to be in `Layer` only after it had read a name. */
export function areAllMountsCounted(): boolean {
  return !hasMissedMount;
}

/**
 * Both signs can be missing: a minifier renames `Layer`, and Node 24 may not report optimised code as a
 * constructor. So a place that has shown either of them is remembered.
 */
function isCalledByLayer(callee: () => unknown): boolean {
  const caller = callerOf(callee);
  if (!caller) return false;
  const place = `${caller.getFileName()}:${caller.getLineNumber()}:${caller.getColumnNumber()}`;
  const wasKnown = places.get(place);
  const isLayer = wasKnown || caller.isConstructor() || caller.getFunctionName() === 'Layer';
  if (isLayer && wasKnown === false) hasMissedMount = true;
  places.set(place, isLayer);
  return isLayer;
}
