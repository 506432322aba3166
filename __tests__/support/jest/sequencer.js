// Starts the slowest files first, so that no worker is left with one of them at the end. Jest does
// that by itself from its second run on. In a fresh clone it goes by the size of the files.
const { default: DefaultSequencer } = require('@jest/test-sequencer');

const SLOW = /(differential.\w+|client-connections|invalidation-rounds|repeated-hits)\.test/;

module.exports = class Sequencer extends DefaultSequencer {
  sort(tests) {
    const isSlow = ({ path }) => SLOW.test(path);
    return super.sort(tests).sort((a, b) => isSlow(b) - isSlow(a));
  }
};
