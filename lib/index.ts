export { createCache, type Cache } from './cache';
export type { CacheEvents } from './observability/events';
export type { Blueprint } from './factory/blueprint';
export { ObjectFactory, type Processor } from './factory/object-factory';
export type { CacheOptions } from './options';
export { memoryStore, type MemoryStoreOptions } from './stores/memory/memory-store';
export { nextStamp } from './stores/stamp';
export type { Store } from './stores/store';
export type { Policy, Strategy } from './strategies/policy';
