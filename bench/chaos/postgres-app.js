// One application process whose data is in PostgreSQL.
import pg from 'pg';
import { postgres } from '../../dist/postgres.js';
import { appOn, die } from './source-app.js';

const { redis, database, seed } = JSON.parse(process.argv[2]);

const db = postgres(pg, { connection: database });
const pool = new pg.Pool({ connectionString: database, max: 4 }).on('error', () => {});
pool.on('connect', (client) => client.on('error', () => {}));

/** The process kills itself just before it would invalidate this tag. */
let fatalTag;

const versionFrom = async (sql, id) => (await pool.query(sql, [id])).rows[0].version;

const listen = appOn(db, {
  redis,
  seed,
  read: (id) => versionFrom('SELECT version FROM items WHERE id = $1', id),
  write(id, query) {
    if ('die' in query) fatalTag = `pg:public.items:id=${id}`;
    return versionFrom(
      'UPDATE items SET version = version + 1 WHERE id = $1 RETURNING version',
      id,
    );
  },
  invalidating: (tags) => tags.includes(fatalTag) && die(),
});
await db.install();
listen();
