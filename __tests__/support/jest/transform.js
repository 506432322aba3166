// Lets a test of internals import lib/**/*.ts. It only transpiles: the build checks the types.
const { createHash } = require('node:crypto');
const { version } = require('typescript/package.json');
const { target } = require('../../../tsconfig.json').compilerOptions;

const compilerOptions = { target, module: 'commonjs', inlineSourceMap: true };

exports.getCacheKey = (source, fileName) =>
  createHash('sha256')
    .update(JSON.stringify([version, compilerOptions, fileName, source]))
    .digest('hex');

exports.process = (source, fileName) => {
  // Loaded here, because it is large and Jest's cache usually has the result.
  const { transpileModule } = require('typescript');
  return { code: transpileModule(source, { fileName, compilerOptions }).outputText };
};
