const { inMemory, oneOf, onRedis } = require('../../support/matrix');
const { inFastify } = require('./fastify-app');
const { differentialTests } = require('./search');

for (const onStore of oneOf([onRedis, inMemory]))
  onStore(({ makeStore }) => differentialTests(inFastify, makeStore));
