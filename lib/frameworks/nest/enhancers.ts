// Puts the cache on an application's controllers, when all their own decorators have been applied.
import { UseGuards, UseInterceptors, type Type } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { TagstampError } from '../../errors';
import { isWrite } from '../../http/request';
import { declaredOn, notForHttp } from './decorators';
import { cacheGuard, exceptionWatcher } from './guard';
import { classesIn, methodsOf } from './handlers';
import { hasFilter, httpMethodOf, outermostInterceptors } from './patches';

const guarded = new WeakSet<object>();

export function addEnhancers(modules: ModulesContainer, config: ApplicationConfig): void {
  const controllers = classesIn(modules, 'controllers');
  const hasGlobalFilter =
    config.getGlobalFilters().length + config.getGlobalRequestFilters().length > 0;
  for (const controller of controllers) {
    for (const [name, method] of methodsOf(controller)) {
      const decorate = (decorator: MethodDecorator): unknown =>
        decorator(controller.prototype as object, name, { value: method });
      refuseInvalidatingRead(`${controller.name}.${name}`, method);
      if (!guarded.has(method)) decorate(UseGuards(cacheGuard));
      guarded.add(method);

      // An interceptor is slow, and only the application's own filters answer an exception with a 200.
      const targets = [controller, method];
      const isCached = targets.flatMap(declaredOn).some((it) => it.isCached);
      if (!isCached || !(hasGlobalFilter || targets.some(hasFilter))) continue;
      // It goes first, to see the other interceptors' exceptions too, such as a timeout.
      const others = outermostInterceptors(config, controller, method);
      if (!others) decorate(UseInterceptors(exceptionWatcher));
      else if (!others.includes(exceptionWatcher)) others.unshift(exceptionWatcher);
    }
  }
  classesIn(modules, 'providers')
    .filter((it) => !controllers.includes(it))
    .forEach(refuseDecorators);
}

function refuseInvalidatingRead(name: string, method: object): void {
  if (declaredOn(method).every((it) => it.isCached)) return;
  const httpMethod = httpMethodOf(method);
  if (!httpMethod || isWrite(httpMethod)) return;
  const message = `${name} has @Invalidates() and answers ${httpMethod}, but only an unsafe method such as POST invalidates. Call cache.invalidate() in the handler.`;
  throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
}

/** On a service, a resolver or a gateway, `@Invalidates()` would silently leave pages stale. */
function refuseDecorators(provider: Type): void {
  const targets = [provider, ...methodsOf(provider).map(([, method]) => method)];
  if (targets.flatMap(declaredOn).length > 0) throw notForHttp(provider.name);
}
