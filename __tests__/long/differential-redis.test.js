const { onEachStack, onRedis } = require('../support/matrix');
const { differentialTests } = require('./differential');

onEachStack(differentialTests, onRedis);
