// Nest does not export the keys of its decorators' metadata, so these are learnt by decorating a dummy.
// If a check here fails, `TagstampModule` throws at start-up.
import { Get, RequestMethod, UseFilters, UseInterceptors } from '@nestjs/common';
import type { NestInterceptor } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { checkOnce, type FailedCheck } from '../../instrument/check';

/** Returns the key under which a decorator has put what `isSought` recognises. */
function keyOf(decorator: MethodDecorator, isSought: (value: unknown) => boolean): unknown {
  const dummy = (): undefined => undefined;
  decorator({}, '', { value: dummy });
  return Reflect.getMetadataKeys(dummy).find((key) => isSought(Reflect.getMetadata(key, dummy)));
}

const FILTERS = keyOf(UseFilters(Object), Array.isArray);
const INTERCEPTORS = keyOf(UseInterceptors(Object), Array.isArray);
const METHOD = keyOf(Get(), (value) => value === RequestMethod.GET);

const check = checkOnce<ApplicationConfig>('Nest', {
  "the decorators' metadata": () => [FILTERS, INTERCEPTORS, METHOD].every(Boolean),
  'the list of global interceptors': (config) =>
    config.getGlobalInterceptors() === config.getGlobalInterceptors(),
});

export function checkNest(config: ApplicationConfig): FailedCheck | undefined {
  return check(config, config);
}

export function hasFilter(target: object): boolean {
  return Reflect.hasMetadata(FILTERS, target);
}

export function httpMethodOf(method: object): string | undefined {
  return RequestMethod[Reflect.getMetadata(METHOD, method) as RequestMethod];
}

/** The list, as Nest will read it, that holds the first of a handler's interceptors, if it has any. */
export function outermostInterceptors(
  config: ApplicationConfig,
  controller: object,
  method: object,
): unknown[] | undefined {
  const global = config.getGlobalInterceptors();
  if (global.length + config.getGlobalRequestInterceptors().length > 0) return global;
  const listOn = (target: object): unknown => Reflect.getMetadata(INTERCEPTORS, target);
  return (listOn(controller) ?? listOn(method)) as unknown[] | undefined;
}

/** `getGlobalInterceptors` gives the list itself. Nest's own method adds to its end. */
export function addFirstInterceptor(config: ApplicationConfig, interceptor: NestInterceptor): void {
  config.getGlobalInterceptors().unshift(interceptor);
}
