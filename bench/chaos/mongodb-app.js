// One application process whose data is in MongoDB.
import { mongodb } from '../../dist/mongodb.js';
import { itemsOf, loadDriver } from './mongodb-items.js';
import { appOn, die } from './source-app.js';

const { redis, database, seed } = JSON.parse(process.argv[2]);

const driver = loadDriver();
const source = mongodb(driver, { connection: database });
const client = new driver.MongoClient(database, { maxPoolSize: 8 });
const items = itemsOf(client);

/** The driver tells of a reply before the source has seen it. */
function writeAndDie(id, w) {
  const fatal = new driver.MongoClient(database, { monitorCommands: true });
  fatal.on('commandSucceeded', ({ commandName }) => commandName === 'findAndModify' && die());
  return itemsOf(fatal).write(id, w);
}

let writes = 0;

const listen = appOn(source, {
  redis,
  seed,
  read: items.read,
  write(id, query) {
    const w = Number(query.w) || (++writes % 2 ? 'majority' : 1);
    return 'die' in query ? writeAndDie(id, w) : items.write(id, w, Number(query.by ?? 1));
  },
});
await client.connect();
listen();
