// Run by scripts/check-package.js, once the project has ioredis too.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Redis } from 'ioredis';
import { createCache } from 'tagstamp';
import { redisStore } from 'tagstamp/redis';

assert.equal(createRequire(import.meta.url)('tagstamp/redis').redisStore, redisStore);
await createCache({ store: redisStore(new Redis({ lazyConnect: true })) }).close();
