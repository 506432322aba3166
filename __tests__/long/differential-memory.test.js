const { inMemory, onEachStack } = require('../support/matrix');
const { differentialTests } = require('./differential');

onEachStack(differentialTests, inMemory);
