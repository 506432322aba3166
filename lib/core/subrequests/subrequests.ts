import type { ServerResponse } from 'node:http';
import { CONDITIONS } from '../http/validation';
import { HeaderReads } from '../node/intercept/header-reads';
import { linesWithout } from '../node/request';
import { Subrequest } from '../node/subrequest';
import { clearTimeout, setTimeout } from '../node/timers';
import { serverOf } from '../patches/node';
import type { RequestContext } from './request-context';
import type { ResolvedPolicy } from './resolve-policy';
import { ResponseState, type SubrequestObserver } from './response-state';

/** A subrequest is aborted after so many milliseconds, or after `waitTimeout` if that is longer. */
const TIMEOUT = 60_000;

/** Room for the head, and for what upstream middleware adds to the body. */
const SPARE_BYTES = 2 ** 20;

interface Purpose extends Omit<SubrequestObserver, 'failed' | 'shellKey'> {
  url: string;
  /** `response` is absent if the server has not read the request. */
  failed(error: unknown, response: ServerResponse | undefined): void;
  /** Not called after `abort`. */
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

  /** Returns false if the request cannot be copied, as in a serverless function. */
  send(
    name: string,
    { req, cache, adapter }: RequestContext,
    { shell, key }: ResolvedPolicy,
    purpose: Purpose,
  ): boolean {
    const lines = linesWithout(req, [
      ...CONDITIONS,
      'range',
      'if-range',
      'expect',
      ':method',
      ':path',
    ]);
    const subrequest = Subrequest.of(req, serverOf(req) ?? adapter.server, {
      url: purpose.url,
      lines: shell?.linesFrom(lines, req) ?? lines,
      socket: shell?.socketFor(adapter) ?? {},
      maxBytes: 2 * cache.maxBodyBytes + SPARE_BYTES,
    });
    if (!subrequest) return false;

    const timeout = Math.max(TIMEOUT, cache.waitTimeout);
    const timer = setTimeout(() => subrequest.abort(), timeout).unref();
    let response: ServerResponse | undefined;
    const failed = (error: unknown): void => {
      subrequest.abort();
      purpose.failed(error, response);
    };

    this.#running.set(name, subrequest);
    subrequest.send({
      received(res) {
        response = res;
        ResponseState.of(res).markAsSubrequest({
          ...purpose,
          failed,
          shellKey: shell && key.primary,
          isAnonymous: shell?.isAnonymous,
        });
        // Upstream middleware may know a visitor by a header of any name. That then selects the shell.
        if (shell?.isAnonymous) HeaderReads.start(res.req);
      },
      failed,
      closed: () => {
        clearTimeout(timer);
        if (this.#running.get(name) === subrequest) {
          this.#running.delete(name);
          purpose.closed?.(response);
        }
        purpose.ended?.();
      },
    });
    return true;
  }

  abort(): void {
    for (const subrequest of this.#running.values()) subrequest.abort();
    this.#running.clear();
  }
}
