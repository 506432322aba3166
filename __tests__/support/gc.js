const v8 = require('node:v8');
const vm = require('node:vm');
const { until } = require('./sync');

v8.setFlagsFromString('--expose-gc');
const gc = vm.runInNewContext('gc');

/** Resolves with true once nothing holds the target of a `WeakRef` any more. */
exports.collected = (reference) => until(() => (gc(), reference.deref() === undefined), 20_000);
