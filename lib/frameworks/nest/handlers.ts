import type { Type } from '@nestjs/common';
import { MetadataScanner, type ModulesContainer } from '@nestjs/core';
import type { InstanceFactory, MiddlewareInstance } from '../../response/middleware';
import { getOrInsert } from '../../util';
import { localIdOf } from '../local-ids';
import { declaredOn } from './decorators';

/** A method of a controller, as the cache knows it. */
export interface Handler {
  /** Handlers that share a URL, as versions of an API do, must not share entries. */
  routeId: string;
  instance: MiddlewareInstance;
  isCached: boolean;
}

/** Describes each handler of one application, once. */
export class Handlers {
  /** By controller and method, since controllers may inherit a method. */
  readonly #known = new Map<Type, Map<object, Handler>>();

  constructor(
    readonly modules: ModulesContainer,
    readonly instanceWith: InstanceFactory,
  ) {}

  of(controller: Type, method: object): Handler {
    const methods = getOrInsert(this.#known, controller, () => new Map<object, Handler>());
    return getOrInsert(methods, method, () => this.#describe(controller, method));
  }

  /** False if `autoVary` is off for every handler that is cached. */
  get mayObserve(): boolean {
    return classesIn(this.modules, 'controllers')
      .flatMap((controller) => methodsOf(controller).map(([, it]) => this.of(controller, it)))
      .some(({ isCached, instance }) => isCached && instance.choose.mayObserve);
  }

  #describe(controller: Type, method: object): Handler {
    const declared = [...declaredOn(controller), ...declaredOn(method)];
    const isCached = declared.some((it) => it.isCached);
    // A strategy's `methods` must not have a POST cached whose handler lacks `@Cached()`.
    const policies = [...declared.map(({ policy }) => policy), isCached ? {} : { ttl: 0 }];
    return {
      routeId: this.#nameOf(controller) + methodName(controller, method),
      instance: this.instanceWith(...policies),
      isCached,
    };
  }

  /** Controllers in different modules may have one name. Their order is the same in every process. */
  #nameOf(controller: Type): string {
    const namesakes = classesIn(this.modules, 'controllers').filter(
      ({ name }) => name === controller.name,
    );
    const rank = namesakes.indexOf(controller);
    return rank === -1 ? localIdOf(controller) : `${controller.name} ${rank}`;
  }
}

/** Not `method.name`, which a decorator that wraps the method loses. */
function methodName(controller: Type, method: object): string {
  const [name] = methodsOf(controller).find(([, it]) => it === method) ?? [];
  return name === undefined ? localIdOf(method) : ` ${name}`;
}

/** The classes of all modules' controllers or providers. */
export function classesIn(modules: ModulesContainer, kind: 'controllers' | 'providers'): Type[] {
  const all = [...modules.values()].flatMap((module) => [...module[kind].values()]);
  return all
    .map(({ metatype }) => metatype as Type | null)
    .filter((it): it is Type => Boolean(it?.prototype));
}

/** Inherited methods included. */
export function methodsOf(type: Type): [name: string, method: object][] {
  const prototype = type.prototype as Record<string, object>;
  return new MetadataScanner()
    .getAllMethodNames(prototype)
    .map((name) => [name, prototype[name] as object]);
}
