import { createCache } from 'tagstamp';
import { fastly } from 'tagstamp/cdn';
import { postgres } from 'tagstamp/postgres';

declare const pg: { Client: new () => object; Pool: new () => object };

const db = postgres(pg, { connection: process.env.DATABASE_URL, ignore: ['session'] });
createCache({ ttl: '1y', sources: [db] }).dependsOn('posts');
export const done: Promise<void> = db.install();

// @ts-expect-error: a source is not made by hand.
createCache({ sources: [{}] });

const { SERVICE: service, TOKEN: token } = process.env;
createCache({ sources: [db], cdn: fastly({ service, token }), cdnTtl: '1d' });
