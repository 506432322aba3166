const v8 = require('node:v8');
const vm = require('node:vm');
const { until } = require('./sync');

v8.setFlagsFromString('--expose-gc');
const gc = vm.runInNewContext('gc');

/** Resolves with true once nothing holds the targets of some `WeakRef`s any more. */
exports.collected = (...references) =>
  until(() => (gc(), references.every((it) => it.deref() === undefined)), 20_000);
