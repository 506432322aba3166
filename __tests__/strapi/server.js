// Starts the recipe, lets the public list articles, and prints its port and two API tokens.
const { createRequire } = require('node:module');

const { createStrapi } = createRequire(`${process.cwd()}/`)('@strapi/strapi');

async function main() {
  const strapi = await createStrapi().load();
  const table = (name) => strapi.db.query(`plugin::users-permissions.${name}`);
  const role = await table('role').findOne({ where: { type: 'public' } });
  await table('permission').create({
    data: { action: 'api::article.article.find', role: role.id },
  });

  const service = strapi.service('admin::api-token-content-api');
  const tokens = {};
  for (const type of ['full-access', 'read-only'])
    tokens[type] = (await service.create({ name: type, type, lifespan: null })).accessKey;
  await strapi.start();
  console.log(`ready ${JSON.stringify({ port: strapi.server.httpServer.address().port, tokens })}`);
}
void main();
