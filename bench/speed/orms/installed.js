// The ORMs are those of the tests, with their own copy of `pg`.
import { createRequire } from 'node:module';

export const FOLDER = new URL('../../../__tests__/sources/postgres/orms/', import.meta.url);

export const require = createRequire(FOLDER);
