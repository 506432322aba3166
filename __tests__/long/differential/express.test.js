const { onEachStack } = require('../../support/matrix');
const { inExpress } = require('./express-app');
const { differentialTests } = require('./search');

onEachStack(({ express, makeStore }) => differentialTests(inExpress(express), makeStore));
