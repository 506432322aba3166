// Whatever text a parser is given, it answers with a value or with its documented error.
const fc = require('fast-check');

const check = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 1000 });

const isText = (value) => typeof value === 'string';
const isTexts = (value) => Array.isArray(value) && value.every((it) => isText(it) && it !== '');
const isFlag = (value) => typeof value === 'boolean';

/**
 * Defines a parser's tests. Its input is made of `pieces` of its syntax, `isGood` judges its
 * result, and `codes` are those of the errors that it may throw.
 */
function describeParser(name, { pieces, parse, isGood, codes = [] }) {
  describe(`${name}`, () => {
    function expectAnswer(text) {
      let isAnswered;
      try {
        isAnswered = isGood(parse(text));
      } catch (error) {
        if (!codes.some((code) => error.code === `TAGSTAMP_${code}`)) throw error;
        isAnswered = true;
      }
      expect(isAnswered).toBe(true);
    }

    test('is read, whatever it is', () => {
      const piece = fc.oneof(
        { weight: 9, arbitrary: fc.constantFrom(...pieces) },
        { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 2 }) },
      );
      check(fc.array(piece), (parts) => expectAnswer(parts.join('')));
    });

    // At this length, a quadratic parser would take minutes where a linear one takes milliseconds.
    test('is read at half a million characters of repeated pieces', async () => {
      const triples = fc.tuple(...Array(3).fill(fc.constantFrom('', ...pieces)));
      const singles = pieces.map((piece) => ['', piece]);
      for (const [start, ...repeated] of [
        ...singles,
        ...fc.sample(triples, { seed: 1, numRuns: 25 }),
      ]) {
        expectAnswer(`${start.padEnd(500_000, repeated.join(''))}!`);
        await new Promise(setImmediate);
      }
    }, 60_000);
  });
}

module.exports = { check, describeParser, isFlag, isText, isTexts };
