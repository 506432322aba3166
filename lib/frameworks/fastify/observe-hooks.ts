// Observation has to begin before any hook, when the request's route is not yet known. So it covers the
// whole server if one route needs it, and the plugin's first hook ends it for the others.
import type { FastifyInstance, RouteOptions } from 'fastify';
import { observeUpstream } from '../../response/auto-vary/upstream-reads';
import { HeaderReads } from '../../node/intercept/header-reads';

/** In the config of a route for which any of the cache's plugins has `autoVary`. */
const IS_OBSERVED = Symbol('tagstamp observed');

export function observeHooksOf(route: RouteOptions, app: FastifyInstance): void {
  route.config = Object.assign({}, route.config, { [IS_OBSERVED]: true });
  observeUpstream(app.server);
}

export function leaveOtherRoutesUnobserved(app: FastifyInstance): void {
  app.addHook('onRequest', (request, _reply, done) => {
    const reads = HeaderReads.of(request.raw);
    const isObserved = (): boolean => IS_OBSERVED in request.routeOptions.config;
    if (reads && !HeaderReads.unobserved(request.raw, isObserved)) reads.pause();
    done();
  });
}
