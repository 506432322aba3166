// The deployment in which a MongoDB replica set gives the tags.
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchMongoDb } from '../../__tests__/support/mongodb/server.js';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { request, startServer } from '../support/running.js';
import { ITEMS } from './load.js';
import { itemsOf, loadDriver } from './mongodb-items.js';
import { FaultySet } from './mongodb-set.js';
import { FIRST_QUIET_ITEM, PROMISED_DELAY, quietItem, startSourceLoad } from './source-load.js';

/** The items from here to the quiet ones are the other writer's. */
const FIRST_FOREIGN_ITEM = 70;

/** A version is raised by this for a rollback, so that no later write makes the same one. */
const LEAP = 1_000_000;

/** Each election empties the cache, and a busy machine is slow to fill it. Milliseconds. */
const RECOVERY_TIME = 45_000;

const put = async (app, path) => JSON.parse((await request(app, path, { method: 'PUT' })).body);

/** Has each process show an item twice. Returns true if that has brought a hit. */
async function show({ apps, history }, item) {
  const items = [item, (item + 1) % ITEMS];
  let hasHit = false;
  for (const app of apps.flatMap((it) => [it, it])) {
    const beganAt = performance.now();
    const options = { headers: { Host: 'shop.example' } };
    const { status, headers, body } = await request(app, `/pages/${items.join('/')}`, options);
    // The load counts the failures.
    if (status !== 200) continue;
    const isHit = /; hit/.test(headers['cache-status']);
    history.read(app, beganAt, items, JSON.parse(body), isHit);
    hasHit ||= isHit;
  }
  return hasHit;
}

/** Kills one process just after a write of its own. With `isLast`, no other is left to see that write. */
const killAfterWrite = ({ isLast }) =>
  async function kill({ apps, restart, items, random, unavailable, lateWrite }) {
    const victim = random.pick(apps);
    await unavailable(() =>
      lateWrite(async (item) => {
        if (isLast) await Promise.all(apps.filter((it) => it !== victim).map((it) => it.stop()));
        const before = await items.read(item);
        await put(victim, `/items/${item}?die`).catch(() => {});
        await victim.stop();
        if ((await items.read(item)) === before) throw new Error('The last write was not made.');
        // The others must show the write within its second, however long a start takes.
        if (isLast) await restart(apps);
      }).then(() => isLast || restart([victim])),
    );
  };

/** Another writer's write leaves the oplog while no process is looking. */
const loseHistory = (leave, comeBack) =>
  async function lose(context) {
    const { set, items, history, random, unavailable } = context;
    const item = quietItem(random);
    await show(context, item);
    await unavailable(async () => {
      await leave(context);
      const version = await items.write(item, 'majority');
      await Promise.all([set.rollOplog(), sleep(PROMISED_DELAY)]);
      history.wrote(item, { version, isAcknowledged: true });
      await comeBack(context);
    });
    await show(context, item);
  };

const signalAll =
  (signal) =>
  ({ apps }) =>
    apps.forEach(({ child }) => child.kill(signal));

export const MONGODB_FAULTS = {
  'kill a process after its write': killAfterWrite({ isLast: false }),
  'kill the last process after its write': killAfterWrite({ isLast: true }),
  'step down': ({ set, unavailable }) => unavailable(() => set.stepDown()),

  async 'stall the majority'(context) {
    const { set, apps, items, history, random, lateWrite } = context;
    await set.stall();
    // The change stream tells of neither write.
    const own = quietItem(random);
    history.wrote(own, await put(random.pick(apps), `/items/${own}?w=1`));
    await Promise.all([show(context, own), lateWrite((item) => items.write(item, 1))]);
    await set.resume();
    await set.settled();
  },

  async 'roll back'(context) {
    const { set, apps, items, history, random, unavailable } = context;
    const [item, safeUntil] = [quietItem(random), performance.now()];
    await set.settled();
    await unavailable(async () => {
      await set.stall();
      const { version } = await put(random.pick(apps), `/items/${item}?w=1&by=${LEAP}`);
      // It can be stored only until the source notices the stall.
      if (!(await show(context, item))) console.log('A value was rolled back before it was a hit.');
      const rolledBack = await set.depose();
      const due = sleep(PROMISED_DELAY).then(() => history.withdraw(item, version));
      await Promise.all([rolledBack(), due]);
      if (!((await items.read(item)) < version)) throw new Error('The write was not rolled back.');
    });
    await context.writesEnded();
    history.forgetWrites(safeUntil);
    await show(context, item);
  },

  'lose the history of frozen processes': loseHistory(signalAll('SIGSTOP'), signalAll('SIGCONT')),
  'lose the history since the checkpoint': loseHistory(
    ({ apps }) => Promise.all(apps.map((it) => it.stop())),
    ({ apps, restart }) => restart(apps),
  ),
};

/** Writes each of its items in turn, so seldom that no write hides the loss of the one before. */
function startOtherWriter(items, history) {
  let isRunning = true;
  async function run() {
    for (let count = 0; isRunning; count++) {
      const item = FIRST_FOREIGN_ITEM + (count % (FIRST_QUIET_ITEM - FIRST_FOREIGN_ITEM));
      // An election may interrupt it, and then nothing is due.
      const version = await items.write(item, 'majority').catch(() => {});
      const acknowledge = () => history.wrote(item, { version, isAcknowledged: true });
      if (version) setTimeout(acknowledge, PROMISED_DELAY);
      await sleep(200);
    }
  }
  const running = run();
  return () => {
    isRunning = false;
    return running;
  };
}

/** Starts everything, and the load. `context` is for the faults. */
export async function startOnMongoDb(seed, random) {
  fetchMongoDb();
  const driver = loadDriver();
  const [set, redis] = [new FaultySet(driver), await new RedisServer().start()];
  // A run that fails ends its processes, and would leave hundreds of megabytes.
  process.on('exit', () => {
    for (const { dir } of [...set.members, redis])
      if (dir) rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  });
  await set.start();
  const database = set.urlOf('shop');
  const client = new driver.MongoClient(database);
  const items = itemsOf(client);
  await items.collection.insertMany(
    Array.from({ length: ITEMS }, (_, _id) => ({ _id, version: 0 })),
  );

  const script = new URL('mongodb-app.js', import.meta.url);
  const startApp = () => startServer(script, { redis: redis.url, database, seed });
  const apps = await Promise.all(Array.from({ length: 3 }, startApp));
  const restart = (ended) =>
    Promise.all(
      ended.map((app) => apps.indexOf(app)).map(async (at) => (apps[at] = await startApp())),
    );

  const settings = {
    seed,
    random,
    versionOf: items.read,
    writtenItems: FIRST_FOREIGN_ITEM,
    recoveryTime: RECOVERY_TIME,
  };
  const { unavailable, lateWrite, writesEnded, ...load } = startSourceLoad(apps, settings);
  const stopOtherWriter = startOtherWriter(items, load.history);
  const stop = () => Promise.all([load.stop(), stopOtherWriter().then(() => client.close())]);
  // A fault in an empty cache would prove nothing.
  await load.recovery();

  const context = async () => ({ apps, restart, set, items, unavailable, lateWrite, writesEnded });
  return { ...load, stop, apps, servers: [set, redis], context };
}
