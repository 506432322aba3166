// Express does not tell a middleware where it is mounted. But it mounts a function by `new Layer()`,
// which copies the function's name. So a getter can count the mounts, and give each a name of its own.
import { isServing } from '../../node/start-up';

const NAME = 'tagstamp';

/** Of all middlewares in this process. */
let total = 0;

export interface Mounting {
  /** Counts one middleware's mounts, from 1. */
  serial: number;
  /** Whether no request had come yet, so that the serial is the same in every process. */
  isAtStartUp: boolean;
}

/** The layers that hold one middleware. A function of the application's that calls it makes none. */
export class Mounts {
  readonly #byLayerName = new Map<string, Mounting>();

  constructor(readonly middleware: object) {
    const get = (): string => (isCalledByConstructor(get) ? this.#add() : NAME);
    Object.defineProperty(middleware, 'name', { get, configurable: true });
  }

  get count(): number {
    return this.#byLayerName.size;
  }

  get first(): Mounting | undefined {
    const [first] = this.#byLayerName.values();
    return first;
  }

  /** By name, since a monitoring agent may have put a wrapper in the layer. */
  of(layer: { name: string }): Mounting | undefined {
    return this.#byLayerName.get(layer.name);
  }

  /** For Connect, which has no layers, and reads the name for each request. */
  stopCounting(): void {
    Object.defineProperty(this.middleware, 'name', { value: NAME });
  }

  #add(): string {
    const name = `${NAME}#${++total}`;
    this.#byLayerName.set(name, { serial: this.count + 1, isAtStartUp: !isServing() });
    return name;
  }
}

function isCalledByConstructor(callee: () => unknown): boolean {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only put back
  const { stackTraceLimit, prepareStackTrace } = Error;
  const isConstructor = (_error: Error, [caller]: NodeJS.CallSite[]): unknown =>
    caller?.isConstructor();
  const trace: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', 1);
  Reflect.set(Error, 'prepareStackTrace', isConstructor);
  Error.captureStackTrace(trace, callee);
  const result = trace.stack === true;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return result;
}
