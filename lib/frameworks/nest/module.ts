import type { Server } from 'node:net';
import { Dependencies, Module } from '@nestjs/common';
import type { DynamicModule, FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import type { FastifyInstance } from 'fastify';
import { assembleCache, type CacheParts } from '../../cache';
import { checkNames, checkObject, invalid } from '../../config/check';
import { TagstampError } from '../../errors';
import type { CacheOptions } from '../../options';
import { observeUpstream } from '../../response/auto-vary/upstream-reads';
import { addHooks, addRouteHooks } from '../fastify/hooks';
import { CACHE, type NestRequest } from './decorators';
import { addEnhancers } from './enhancers';
import { APPLICATIONS, contextCarrier, watchForFailures } from './guard';
import { Handlers } from './handlers';
import { addFirstInterceptor, checkNest } from './patches';

export interface TagstampAsyncOptions<Req = NestRequest>
  extends
    Pick<ModuleMetadata, 'imports'>,
    Pick<FactoryProvider<CacheOptions<Req>>, 'inject' | 'useFactory'> {}

const OPTIONS = Symbol('tagstamp options');
/** Nest names this one if the module is imported without a call. */
const PARTS = Symbol('TagstampModule.forRoot()');

/** Makes the application's cache, and closes it on shutdown. Import it once: it is global. */
export class TagstampModule {
  readonly #parts: CacheParts;
  readonly #host: HttpAdapterHost;
  readonly #config: ApplicationConfig;
  readonly #handlers: Handlers;

  /** Takes the options of `createCache`. */
  static forRoot<Req = NestRequest>(options: CacheOptions<Req> = {}): DynamicModule {
    return TagstampModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync<Req = NestRequest>(options: TagstampAsyncOptions<Req>): DynamicModule {
    const { imports, inject, useFactory } = checkAsyncOptions(options);
    return {
      module: TagstampModule,
      global: true,
      imports,
      providers: [
        { provide: OPTIONS, inject, useFactory },
        { provide: PARTS, inject: [OPTIONS], useFactory: assembleCache },
        { provide: CACHE, inject: [PARTS], useFactory: ({ cache }: CacheParts) => cache },
      ],
      exports: [CACHE],
    };
  }

  /** @internal */
  constructor(
    parts: CacheParts,
    host: HttpAdapterHost,
    config: ApplicationConfig,
    modules: ModulesContainer,
  ) {
    this.#parts = parts;
    this.#host = host;
    this.#config = config;
    this.#handlers = new Handlers(modules, parts.newMiddleware());
  }

  /**
   * Nest calls this before it declares the routes.
   * @internal
   */
  configure(): void {
    const failed = checkNest(this.#config);
    if (failed) throw failed;
    const [platform, handlers] = [this.#host.httpAdapter, this.#handlers];
    const server = platform.getInstance<FastifyInstance>();
    if (APPLICATIONS.has(server)) {
      const message =
        'TagstampModule is imported twice, and one cache would miss the invalidations of the other. Import it in the root module alone: it is global.';
      throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
    }
    // By now the providers have made their memos. This compiles the policies, which may have `ttl: 'auto'`.
    const { mayObserve } = handlers;
    const carriesScopes = this.#parts.state.ambient;
    if (carriesScopes) addFirstInterceptor(this.#config, contextCarrier);
    APPLICATIONS.set(server, { core: this.#parts.handler, handlers, carriesScopes });
    if (platform.getType() === 'fastify') {
      addHooks(server, this.#parts.state);
      addRouteHooks(server, this.#parts.state);
    }
    if (mayObserve) observeUpstream(platform.getHttpServer() as Server);
    watchForFailures(platform);
    addEnhancers(handlers.modules, this.#config);
  }

  /** @internal */
  onApplicationShutdown(): Promise<void> {
    return this.#parts.cache.close();
  }
}

Module({})(TagstampModule);
Dependencies(PARTS, HttpAdapterHost, ApplicationConfig, ModulesContainer)(TagstampModule);

function checkAsyncOptions<Options>(options: Options): Options {
  const caller = 'TagstampModule.forRootAsync()';
  const fields = checkObject(`The argument of ${caller}`, options, '{ inject, useFactory }');
  checkNames(caller, fields, ['imports', 'inject', 'useFactory']);
  if (typeof fields.useFactory === 'function') return options;
  const expected = "a function that returns the cache's options";
  throw invalid(`${caller}: useFactory`, fields.useFactory, expected);
}
