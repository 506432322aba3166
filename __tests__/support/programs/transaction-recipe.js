// The transaction recipe on a real Postgres, which cannot be loaded within Jest.
// Optimising all that WebAssembly takes longer than the test does.
require('node:v8').setFlagsFromString('--liftoff-only');
const { PGlite } = require('@electric-sql/pglite');
const { createApp } = require('../../../examples/recipes/transaction');

const db = new PGlite();
const SCHEMA = `
  create table stock (shop text primary key, count int check (count >= 0));
  insert into stock values ('north', 1), ('south', 0);`;

db.exec(SCHEMA).then(() => {
  const app = createApp({ db }).set('env', 'test');
  const server = app.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
});
process.stdin.resume().on('end', () => process.exit());
