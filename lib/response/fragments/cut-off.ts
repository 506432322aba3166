// Without a cache middleware, the filter is put in place by the first `cache.fragment()`. If that is
// among the arguments of `res.end()` or the like, that call goes past the filter.
import type { ServerResponse } from 'node:http';
import { Http2ServerResponse, type ServerHttp2Stream } from 'node:http2';
import { TagstampError } from '../../errors';
import type { FailedCheck } from '../../instrument/check';
import { checkSend, guardSend } from '../../instrument/node';
import type { FilterPoint } from '../../node/intercept/filter-point';
import type { Method } from '../../node/response';
import type { Filler } from './filler';

/** Returns the failed check, if Node lacks what `cutOffUnfiltered` needs for this response. */
export function checkCutOff(res: ServerResponse): FailedCheck | undefined {
  return res instanceof Http2ServerResponse ? undefined : checkSend();
}

/** Destroys the response rather than let it leave with a marker, or without its head or its end. */
export function cutOffUnfiltered({ res, markers, events }: Filler, point: FilterPoint): void {
  function cutOffIf(isWrong: boolean): boolean {
    if (!isWrong || res.destroyed) return isWrong;
    const message =
      'A response was cut off, since its fragment could not be filled in. Mount the cache before its route.';
    const error = new TagstampError('TAGSTAMP_MISPLACED_FRAGMENT', message);
    // Without an error, an HTTP/2 client would take the response for complete.
    res.destroy(error);
    events.error(error);
    return true;
  }
  const mayPass = (data: unknown): boolean => !cutOffIf(markers.areIn(bytesOrText(data)));
  // Data that leaves while the head is held back would have no head before it.
  if (!(res instanceof Http2ServerResponse))
    return guardSend(res, (data) => !cutOffIf(point.isHoldingHead) && mayPass(data));

  const { stream } = res;
  guard(stream, 'respond', (headers) => mayPass(JSON.stringify(headers)));
  guard(stream, 'write', mayPass);
  // The answer to a HEAD is complete with its head.
  const isComplete = (): boolean => stream.headersSent && stream.writableEnded;
  // An end that has not come through the filter would lose what is waiting there.
  guard(stream, 'end', () => !cutOffIf(!point.isPassing && !isComplete()));
}

function guard(
  stream: ServerHttp2Stream,
  name: 'respond' | 'write' | 'end',
  mayPass: (first: unknown) => boolean,
): void {
  const methods = stream as unknown as Record<typeof name, Method>;
  const method = methods[name];
  const guarded: Method = (...args) =>
    (stream.closed || stream.destroyed || mayPass(args[0])) && method.apply(stream, args);
  methods[name] = guarded;
}

function bytesOrText(data: unknown): Buffer | string {
  if (!ArrayBuffer.isView(data)) return String(data);
  return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}
