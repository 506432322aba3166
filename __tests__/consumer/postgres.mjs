// Run by scripts/check-package.js, once the project has pg but not yet libpg-query.
import assert from 'node:assert/strict';
import pg from 'pg';
import { postgres } from 'tagstamp/postgres';

assert.throws(() => postgres(pg, { connection: {} }), /npm install pg libpg-query/);
