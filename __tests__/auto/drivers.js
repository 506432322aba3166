// A number that is kept on each kind of server, and reached through a small pool of the real driver.
const { Redis } = require('ioredis');
const { createClient } = require('redis');
const { afterTest } = require('../support/jest/cleanup');
const { usePostgres } = require('../support/postgres/site');
const { useRedis } = require('../support/redis/hooks');
const { load, loadModule } = require('./clients');
const { useMariaDb, useMongoDb } = require('./servers');

const [{ MongoClient }, mysql] = [loadModule('mongodb'), load('mysql2/promise')];
const postgres = loadModule('postgres').default;

const host = '127.0.0.1';
const TABLE = 'CREATE TABLE IF NOT EXISTS numbers AS SELECT 0 AS value';

function inRedis(client, key) {
  return { get: async () => Number(await client.get(key)), set: (it) => client.set(key, it) };
}

const DRIVERS = {
  ioredis({ redis: { port } }) {
    const client = new Redis({ host, port });
    return { port, close: () => client.disconnect(), ...inRedis(client, 'one') };
  },
  async 'node-redis'({ redis: { port } }) {
    const client = await createClient({ socket: { host, port } }).connect();
    return { port, close: () => client.destroy(), ...inRedis(client, 'another') };
  },
  async postgres({ postgres: server }) {
    const sql = postgres((await server.createDatabase()).url, { max: 2 });
    await sql.unsafe(TABLE);
    return {
      port: server.port,
      close: () => sql.end(),
      get: async () => (await sql`SELECT value FROM numbers`)[0].value,
      set: (value) => sql`UPDATE numbers SET value = ${value}`,
    };
  },
  async mysql2({ mariaDb: { port } }) {
    const pool = mysql.createPool({ host, port, database: 'shop', connectionLimit: 2 });
    await pool.query(TABLE);
    return {
      port,
      close: () => pool.end(),
      get: async () => (await pool.query('SELECT value FROM numbers'))[0][0].value,
      set: (value) => pool.query('UPDATE numbers SET value = ?', [value]),
    };
  },
  async mongodb({ mongoDb: { port } }) {
    const client = await MongoClient.connect(`mongodb://${host}:${port}/shop`, { maxPoolSize: 2 });
    const numbers = client.db().collection('numbers');
    return {
      port,
      close: () => client.close(),
      get: async () => (await numbers.findOne()).value,
      set: (value) => numbers.updateOne({}, { $set: { value } }, { upsert: true }),
    };
  },
};

/** Starts the servers for a file's tests. `open(name)` gives `{ get, set, port }`, with the number at 0. */
function useDrivers() {
  const servers = {
    ...{ redis: useRedis(), postgres: usePostgres() },
    ...{ mariaDb: useMariaDb(), mongoDb: useMongoDb() },
  };
  async function open(name) {
    const number = await DRIVERS[name](servers);
    afterTest(number.close);
    await number.set(0);
    return number;
  }
  return { open, servers };
}

module.exports = { DRIVER_NAMES: Object.keys(DRIVERS), useDrivers };
