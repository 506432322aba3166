// Puts the cache on an application's controllers, when all their own decorators have been applied.
import { Get, RequestMethod, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import type { Type } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { TagstampError } from '../../errors';
import { isUnsafe } from '../../http/unsafe';
import { declaredOn, notForHttp } from './decorators';
import { cacheGuard, exceptionWatcher } from './guard';
import { classesIn, methodsOf } from './handlers';

const [guarded, watched] = [new WeakSet<object>(), new WeakSet<object>()];

export function addEnhancers(modules: ModulesContainer, config: ApplicationConfig): void {
  const controllers = classesIn(modules, 'controllers');
  const hasGlobalFilter =
    config.getGlobalFilters().length + config.getGlobalRequestFilters().length > 0;
  for (const controller of controllers) {
    for (const [name, method] of methodsOf(controller)) {
      const decorateOnce = (done: WeakSet<object>, decorator: MethodDecorator): void => {
        if (!done.has(method)) decorator(controller.prototype as object, name, { value: method });
        done.add(method);
      };
      refuseInvalidatingRead(`${controller.name}.${name}`, method);
      decorateOnce(guarded, UseGuards(cacheGuard));
      // An interceptor is slow, and only the application's own filters answer an exception with a 200.
      const targets = [controller, method];
      const isCached = targets.flatMap(declaredOn).some((it) => it.isCached);
      if (isCached && (hasGlobalFilter || targets.some(hasFilter)))
        decorateOnce(watched, UseInterceptors(exceptionWatcher));
    }
  }
  classesIn(modules, 'providers')
    .filter((it) => !controllers.includes(it))
    .forEach(refuseDecorators);
}

/** Nest does not export the key of the metadata, so this sees what `@UseFilters` sets. */
function hasFilter(target: object): boolean {
  const probe = (): undefined => undefined;
  UseFilters({ catch: probe })(probe);
  return Reflect.getMetadataKeys(probe).some((key) => Reflect.hasMetadata(key, target));
}

/** Likewise, this sees what `@Get` sets. */
function httpMethodOf(method: object): string | undefined {
  const probe = (): undefined => undefined;
  Get()({}, '', { value: probe });
  const key: unknown = Reflect.getMetadataKeys(probe).find(
    (it) => Reflect.getMetadata(it, probe) === RequestMethod.GET,
  );
  return RequestMethod[Reflect.getMetadata(key, method) as RequestMethod];
}

function refuseInvalidatingRead(name: string, method: object): void {
  if (declaredOn(method).every((it) => it.isCached)) return;
  const httpMethod = httpMethodOf(method);
  if (!httpMethod || isUnsafe(httpMethod)) return;
  const message = `${name} has @Invalidates() and answers ${httpMethod}, but only an unsafe method such as POST invalidates. Call cache.invalidate() in the handler.`;
  throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
}

/** On a service, a resolver or a gateway, `@Invalidates()` would silently leave pages stale. */
function refuseDecorators(provider: Type): void {
  const targets = [provider, ...methodsOf(provider).map(([, method]) => method)];
  if (targets.flatMap(declaredOn).length > 0) throw notForHttp(provider.name);
}
