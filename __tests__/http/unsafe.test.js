const { pathsNamedBy } = require('../../lib/http/unsafe');
const { describeParser, isText } = require('../support/parsers');

describeParser('Location', {
  pieces: ['http:', '/', '..', '\\', '@', '[', '%', 'shop'],
  parse: (text) =>
    pathsNamedBy({ location: text }, { headers: { host: 'shop' }, rawHeaders: [] }, '/'),
  isGood: (paths) => paths.every(isText),
});
