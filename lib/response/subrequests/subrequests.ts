import type { ServerResponse } from 'node:http';
import { CONDITIONS } from '../../http/validation';
import { serverOf } from '../../instrument/node';
import { afterHead } from '../../node/connection';
import { HeaderReads } from '../../node/intercept/header-reads';
import { linesWithout } from '../../node/request';
import { Subrequest, type SubrequestWatcher } from '../../node/subrequest';
import { clearTimeout, setTimeout } from '../../node/timers';
import type { LookupResult } from '../lookup-result';
import { ResponseState, type SubrequestObserver } from '../response-state';
import { CopiedCredentials } from './credentials';

/** A subrequest is aborted after so many milliseconds, or after `waitTimeout` if that is longer. */
const TIMEOUT = 60_000;

/** Room for the head, and for what upstream middleware adds to the body. */
const SPARE_BYTES = 2 ** 20;

const LEFT_OUT = [...CONDITIONS, 'range', 'if-range', 'expect', ':method', ':path'];

const FRAMING = ['content-length', 'transfer-encoding', 'trailer'];

interface Purpose extends Omit<SubrequestObserver, 'failed' | 'shell' | 'strayed'> {
  url: string;
  /** True if the visitor's response waits for it, and so can pass on a credential that it renews. */
  isAwaited?: boolean;
  strayed?(): void;
  /** `response` is absent if the server has not read the request. */
  failed(error: unknown, response: ServerResponse | undefined): void;
  /** Not called once the cache is closed. */
  closed?(response: ServerResponse | undefined): void;
  /** Called last, however it has ended. */
  ended?(): void;
}

/** Copies of clients' requests that pass through the whole application, by the name of their entry. */
export class Subrequests {
  readonly #running = new Map<string, Subrequest>();

  get size(): number {
    return this.#running.size;
  }

  has(name: string): boolean {
    return this.#running.has(name);
  }

  /**
   * Returns false if the request cannot be copied, as in a serverless function. Unless it is awaited,
   * a copy with credentials follows the visitor's head, and is dropped if that has renewed them.
   */
  send({ name, context, policy }: LookupResult, purpose: Purpose): boolean {
    const { req, cache, adapter, body } = context;
    const { shell, key, choice } = policy;
    const { isAwaited = false, keepsAddress = false } = purpose;
    const credentials = CopiedCredentials.of(context, policy);
    if (!isAwaited && credentials?.mayBeSentUnawaited === false) return false;
    if (body && !body.bytes) return false;

    const lines = linesWithout(req, body ? [...LEFT_OUT, ...FRAMING] : LEFT_OUT);
    const subrequest = Subrequest.of(req, serverOf(req) ?? adapter.server, {
      method: body ? context.method : 'GET',
      url: purpose.url,
      body: body?.bytes,
      lines: shell?.linesFrom(lines, adapter, keepsAddress) ?? lines,
      socket: shell?.socketFor(adapter, keepsAddress) ?? {},
      maxBytes: 2 * cache.maxBodyBytes + SPARE_BYTES,
    });
    if (!subrequest) return false;

    const timeout = Math.max(TIMEOUT, cache.waitTimeout);
    const timer = setTimeout(() => subrequest.abort(), timeout).unref();
    const forget = cache.untilClosed(() => subrequest.abort());
    let response: ServerResponse | undefined;
    const failed = (error: unknown): void => {
      subrequest.abort();
      purpose.failed(error, response);
    };
    const strayed = (): void => {
      subrequest.abort();
      purpose.strayed?.();
    };

    const watcher: SubrequestWatcher = {
      received(res) {
        response = res;
        ResponseState.of(res).markAsSubrequest({
          ...purpose,
          failed,
          strayed,
          shell: shell && { key: key.primary, depth: context.depth },
          isAnonymous: shell?.isAnonymous,
        });
        // Upstream middleware may know a visitor by a header of any name. That then selects the shell.
        if (shell?.isAnonymous && choice.rules.autoVary) HeaderReads.start(res.req, res);
        if (credentials) afterHead(res.req, res, () => credentials.passOn(res));
      },
      failed,
      closed: () => {
        clearTimeout(timer);
        forget();
        if (response) credentials?.passOn(response);
        if (this.#running.get(name) === subrequest) {
          this.#running.delete(name);
          if (!cache.events.isClosed) purpose.closed?.(response);
        }
        purpose.ended?.();
      },
    };

    this.#running.set(name, subrequest);
    if (isAwaited || !credentials) subrequest.send(watcher);
    else
      credentials.whenSettled((areValid) =>
        areValid ? subrequest.send(watcher) : watcher.closed(),
      );
    return true;
  }
}
