const { memoryStore } = require('tagstamp');
const { oneOf } = require('../../support/matrix');
const { PLATFORMS } = require('../../support/nest');
const { inNest } = require('./nest-app');
const { differentialTests } = require('./search');

describe.each(oneOf(PLATFORMS))('Nest on %s', (_name, Platform) => {
  differentialTests(inNest(Platform), memoryStore);
});
