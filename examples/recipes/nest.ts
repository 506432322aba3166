// NestJS on Express. A guard does not run on a hit, so what it guards is kept out of the cache.
import { Body, Controller, Get, Inject, Module, Param, Put, UseGuards } from '@nestjs/common';
import type { CanActivate, ExecutionContext, MiddlewareConsumer, NestModule } from '@nestjs/common';
import type { Request } from 'express';
import { createCache, type Cache } from 'tagstamp';

const CACHE = Symbol('cache');

const cacheProvider = {
  provide: CACHE,
  useFactory: () =>
    createCache({
      strategies: {
        admin: { route: '/admin{/*rest}', weight: -10, bypass: true },
        product: { route: '/products/:id', ttl: '1h', tags: ['product:{id}'] },
      },
    }),
};

/** Stands in for real authentication. */
class StaffGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    return context.switchToHttp().getRequest<Request>().get('Authorization') === 'Bearer staff';
  }
}

@Controller()
class ShopController {
  private readonly prices = new Map([['1', 24]]);

  constructor(@Inject(CACHE) private readonly cache: Cache) {}

  @Get('products/:id')
  show(@Param('id') id: string) {
    return { price: this.prices.get(id) };
  }

  @Get('admin/stats')
  @UseGuards(StaffGuard)
  stats() {
    return this.cache.stats();
  }

  @Put('admin/prices/:id')
  @UseGuards(StaffGuard)
  async update(@Param('id') id: string, @Body('price') price: number) {
    this.prices.set(id, price);
    await this.cache.invalidate(`product:${id}`);
  }
}

@Module({ controllers: [ShopController], providers: [cacheProvider] })
export class AppModule implements NestModule {
  constructor(@Inject(CACHE) private readonly cache: Cache) {}

  configure(consumer: MiddlewareConsumer) {
    consumer.apply(this.cache.express()).forRoutes('{*all}');
  }

  onApplicationShutdown() {
    return this.cache.close();
  }
}
