// `cache.fragment()`.
import type { ServerResponse } from 'node:http';
import { checkNames, checkObject, invalid } from '../../config/check';
import { failure, show, TagstampError } from '../../errors';
import { FilterPoint } from '../../node/intercept/filter-point';
import { Interceptor } from '../../node/intercept/interceptor';
import type { Awaitable } from '../../node/promises';
import { replaceConditions } from '../../node/request';
import { ESCAPE_NAMES, type Escape } from '../../stores/store';
import type { CacheState } from '../middleware';
import type { RequestContext } from '../request-context';
import { ResponseState } from '../response-state';
import { checkCutOff, cutOffUnfiltered } from './cut-off';
import { mayHold } from './escape';
import { Filler } from './filler';
import { isShared } from './head';
import { fallbackOf, Markers, type FragmentCall } from './markers';

const FILLER = Symbol('tagstamp filler');
const POINT = Symbol('tagstamp filter point');

type Response = ServerResponse & { [FILLER]?: Filler; [POINT]?: FilterPoint };

/**
 * Call it just before the handler. The first `cache.fragment()` would be too late to wrap `res.end`,
 * if it is among that call's arguments.
 */
export function expectFragments(context: RequestContext): void {
  const { cache, state, adapter } = context;
  if (cache.fragments.size === 0 || state.subrequest) return;
  const res: Response = adapter.res;
  const mayFilter = (): boolean => mayHold(res.getHeader('content-type'), 'json');
  res[POINT] = new FilterPoint(context.interceptor, mayFilter);
  adapter.delayUpstream?.(() => pendingFragments(res));
}

/** Returns a promise while fragments that the application has asked for are rendering. */
export function pendingFragments(res: Response): unknown {
  return res[FILLER]?.pending();
}

export function checkCall(
  { fragments }: CacheState,
  name: unknown,
  args: unknown,
  options: unknown,
): FragmentCall {
  const fragment = fragments.get(name as string);
  if (!fragment) {
    const names = [...fragments.keys()].join(', ');
    const known = names ? `The fragments are: ${names}.` : 'The option fragments defines none.';
    const message = `There is no fragment ${show(name)}. ${known}`;
    throw new TagstampError('TAGSTAMP_UNKNOWN_FRAGMENT', message);
  }
  const escape = checkEscape(options);
  try {
    const json = JSON.stringify(args) as string | undefined;
    if (json === undefined && args !== undefined) throw new Error(`They are ${show(args)}.`);
    return { fragment, args: json, escape };
  } catch (error) {
    const what = `The arguments of the fragment ${fragment.name} are not JSON`;
    throw failure('TAGSTAMP_INVALID_ARGUMENT', what, error);
  }
}

function checkEscape(options: unknown = {}): Escape {
  const fields = checkObject("cache.fragment()'s fourth argument", options, "{ escape: 'url' }");
  checkNames('cache.fragment()', fields, ['escape']);
  const escape = ESCAPE_NAMES.find((name) => name === (fields.escape ?? 'html'));
  if (escape) return escape;
  throw invalid('escape', fields.escape, "'html', 'url' or 'json'");
}

/** Returns the marker. `holder` is what the handler has passed: `res`, Koa's `ctx` or Fastify's `reply`. */
export function addFragment(
  cache: CacheState,
  holder: object,
  res: Response,
  call: FragmentCall,
): string {
  const state = ResponseState.of(res);
  if (state.fragments.isAssembling || state.markers?.areIn(call.args ?? '')) throw nested(call);
  // Nobody reads a subrequest's response, and its entry keeps the places of the markers.
  if (state.subrequest) return state.useMarkers(() => new Markers()).add(call);

  const obstacle = res[FILLER] ? undefined : obstacleTo(call, res);
  if (obstacle) {
    cache.events.error(obstacle);
    state.skip();
    return fallbackOf(call);
  }
  return (res[FILLER] ??= startFilling(cache, holder, res)).add(call);
}

function startFilling(cache: CacheState, holder: object, res: Response): Filler {
  const state = ResponseState.of(res);
  const markers = state.useMarkers(() => new Markers());
  const request = state.adapter?.native ?? requestOf(holder, res);
  const render = (call: FragmentCall): Awaitable<string> =>
    state.fragments.render(call, request, cache.events);
  const filler = new Filler(res, markers, render, cache.events);
  // The framework must not answer with a 304 or a part of the page as it is before filling.
  replaceConditions(res.req, {});
  delete res.req.headers.range;
  const point = res[POINT] ?? new FilterPoint(new Interceptor(res), () => false);
  if (!res[POINT]) cutOffUnfiltered(filler, point);
  point.start(filler);
  return filler;
}

/** Why the response's first fragment cannot be filled in, if it cannot. */
function obstacleTo({ fragment }: FragmentCall, res: Response): Error | undefined {
  const why = whyTooLate(res);
  if (!why) return res[POINT] ? undefined : checkCutOff(res);
  const message = `The fragment ${fragment.name} shows its fallback, since ${why}. Call cache.fragment() before the first write.`;
  return new TagstampError('TAGSTAMP_MISPLACED_FRAGMENT', message);
}

function whyTooLate(res: Response): string | undefined {
  if (!res.headersSent || res[POINT]?.isHoldingHead) return undefined;
  if (isShared(res.getHeaders())) return 'a head that lets a cache reuse the page has been sent';
  // Without a cache middleware, a marker may be compressed before the filter sees it.
  const isEncoded = res[POINT]?.isEncoded ?? res.hasHeader('content-encoding');
  return isEncoded ? 'the start of the page has been sent compressed' : undefined;
}

/** For a response that has passed no cache middleware. */
function requestOf(holder: { raw?: unknown; request?: unknown }, res: ServerResponse): unknown {
  if (holder === res || 'env' in holder) return res.req;
  return holder.raw === res ? holder.request : holder;
}

function nested({ fragment }: FragmentCall): TagstampError {
  const message = `cache.fragment() was called for ${fragment.name} within another fragment, or with a marker in its arguments. A fragment's result is never searched for markers.`;
  return new TagstampError('TAGSTAMP_MISPLACED_FRAGMENT', message);
}
