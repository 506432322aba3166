// The Fastify and Nest servers. Each resolves with the framework's own HTTP server.
import 'reflect-metadata';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Module, Res, UseInterceptors } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import fastify from 'fastify';
import { createCache } from '../../dist/index.js';
import { Cached, TagstampModule } from '../../dist/nest.js';

const ROUTE = '/products/:id';

export function serversFor({ platform }, { options, render, sendReadyBuffer, headers, body }) {
  const replyReadyBuffer = (reply) => void reply.headers(headers).send(body);

  async function inFastify(plugin, handler) {
    const app = fastify();
    if (plugin) await app.register(plugin);
    await app.get(ROUTE, handler).ready();
    return app.server;
  }

  async function inNest(imports, decorators, show, parameter) {
    class Pages {}
    parameter?.(Pages.prototype, 'show', 0);
    const descriptor = Reflect.decorate([Get(ROUTE), ...decorators], Pages.prototype, 'show', {
      value: show,
    });
    Object.defineProperty(Pages.prototype, 'show', descriptor);
    const controllers = [Reflect.decorate([Controller()], Pages)];
    const root = Reflect.decorate([Module({ imports, controllers })], class Root {});
    const adapter = platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
    await (await NestFactory.create(root, adapter, { logger: false })).init();
    await adapter.getInstance().ready?.();
    return adapter.getHttpServer();
  }

  return {
    'fastify floor': () => inFastify(undefined, (_request, reply) => replyReadyBuffer(reply)),
    'fastify tagstamp': () => inFastify(createCache(options()).fastify(), async () => render()),
    'nest floor': () =>
      inNest(
        [],
        [],
        (res) => (res.raw ? replyReadyBuffer(res) : sendReadyBuffer(null, res)),
        Res(),
      ),
    'nest tagstamp': () => inNest([TagstampModule.forRoot(options())], [Cached()], () => render()),
    CacheInterceptor: () =>
      inNest([CacheModule.register({ ttl: 3_600_000 })], [UseInterceptors(CacheInterceptor)], () =>
        render(),
      ),
  };
}
