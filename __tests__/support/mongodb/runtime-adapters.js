// Stands in for the driver's module that loads `os` with `import()`, which Jest's sandbox does not allow.
exports.resolveRuntimeAdapters = async () => ({ os: require('node:os') });
