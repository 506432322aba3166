export { Cached, InjectCache, Invalidates, type NestRequest } from './frameworks/nest/decorators';
export { TagstampModule, type TagstampAsyncOptions } from './frameworks/nest/module';
