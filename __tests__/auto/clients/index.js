// The packages of this folder. Jest's sandbox cannot load those that use ES modules.
exports.load = (name) => require(name);

exports.loadModule = globalThis.requireOutsideSandbox('node:module').createRequire(__filename);
