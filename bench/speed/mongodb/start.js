import { createRequire } from 'node:module';
import { fetchMongoDb, ReplicaSet } from '../../../__tests__/support/mongodb/server.js';
import { startServer } from '../../support/running.js';

/** The example's own copy. */
export const loadMongoose = () =>
  createRequire(new URL('../../../examples/mongoose/', import.meta.url))('mongoose');

/** The example's settings. */
export const AS_IN_EXAMPLE = { ttl: 'auto', isTracked: true };

/**
 * Runs `use` with a new replica set. It gets a function that starts the blog there, with settings for
 * `server.js`.
 */
export async function withMongoDb(use, options) {
  fetchMongoDb();
  const set = new ReplicaSet(loadMongoose().mongo);
  const blogs = [];
  async function start(settings) {
    const script = new URL('server.js', import.meta.url);
    blogs.push(await startServer(script, { url: set.urlOf('blog'), ...settings }, options));
    return blogs.at(-1);
  }
  try {
    await set.start();
    return await use(start);
  } finally {
    await Promise.all(blogs.map((blog) => blog.stop()));
    await set.remove();
  }
}
