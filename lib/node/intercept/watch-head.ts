import type {
  IncomingMessage,
  OutgoingHttpHeader,
  OutgoingHttpHeaders,
  ServerResponse,
} from 'node:http';
import { onClose } from '../connection';

export interface HeadWatcher {
  isActive?(): boolean;
  /** The handler and downstream hooks have set their headers. Upstream hooks have not run. */
  ready?(): void;
  /** An upstream hook has set a header, such as a session's cookie. */
  changed?(): void;
  /** Upstream hooks have returned. The head is final, unless a hook deferred `writeHead`. */
  sent?(): void;
}

type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[] | null | undefined;

export type HeadArguments = [number, (string | GivenHeaders)?, GivenHeaders?];

/** Reports the steps of `writeHead`. The `on-headers` package could report only `ready`. */
export function watchHead(res: ServerResponse, watcher: HeadWatcher): void {
  const watchesUpstream = watcher.changed !== undefined && Object.hasOwn(res, 'writeHead');
  const writeHead = res.writeHead.bind(res) as (...args: unknown[]) => ServerResponse;

  function watched(...args: HeadArguments): ServerResponse {
    if (res.headersSent || watcher.isActive?.() === false) return writeHead(...args);
    const rest = applyHead(res, args);
    watcher.ready?.();
    const stop = watchesUpstream ? watchHeaders(res, () => watcher.changed?.()) : undefined;
    try {
      writeHead(...rest);
    } finally {
      stop?.();
    }
    watcher.sent?.();
    return res;
  }
  res.writeHead = watched;
}

/** Calls back once: when the head is final, or when the response has closed without one. */
export function afterHead(req: IncomingMessage, res: ServerResponse, listener: () => void): void {
  // A hook that holds the head back only makes it appear sent.
  const isSent = (): boolean => res.headersSent && !Object.hasOwn(res, 'headersSent');
  if (isSent()) return listener();
  let hasCalled = false;
  function callOnce(): void {
    if (!hasCalled) listener();
    hasCalled = true;
  }
  watchHead(res, { sent: () => isSent() && callOnce() });
  onClose(req, res, callOnce);
}

/** Applies `writeHead`'s arguments to `res`, for `getHeaders` to see. Returns those to pass on. */
export function applyHead(res: ServerResponse, [status, second, third]: HeadArguments): unknown[] {
  const hasMessage = typeof second === 'string';
  res.statusCode = status;
  if (hasMessage) res.statusMessage = second;
  const headers = hasMessage ? third : (third ?? second);
  if (headers) setHeaders(res, headers);
  return hasMessage ? [status, second] : [status];
}

function setHeaders(res: ServerResponse, given: NonNullable<GivenHeaders>): void {
  if (!Array.isArray(given)) {
    for (const [name, value] of Object.entries(given)) {
      if (name) res.setHeader(name, value as OutgoingHttpHeader);
    }
    return;
  }
  // Either [[name, value], ...] or [name, value, ...]. In both, a name may be repeated.
  const flat = Array.isArray(given[0]) ? given.flat() : given;
  const seen = new Set<string>();
  for (let index = 0; index < flat.length; index += 2) {
    const [name, value] = flat.slice(index, index + 2) as [string, string | string[]];
    if (!seen.has(name.toLowerCase())) res.removeHeader(name);
    seen.add(name.toLowerCase());
    res.appendHeader(name, Array.isArray(value) ? [...value] : value);
  }
}

/** Calls `changed` for each header that is set. Returns a function that stops watching. */
export function watchHeaders(res: ServerResponse, changed: () => void): () => void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- applied to `res`, and put back
  const { setHeader, appendHeader } = res;
  const watched =
    <Args extends unknown[]>(method: (...args: Args) => ServerResponse) =>
    (...args: Args) => {
      method.apply(res, args);
      changed();
      return res;
    };
  res.setHeader = watched(setHeader);
  res.appendHeader = watched(appendHeader);
  return () => Object.assign(res, { setHeader, appendHeader });
}
