// Values come from small sets, so that reads and writes often meet.
const { driver } = require('../../../support/mongodb/site');
const { times } = require('../../../support/sync');

const { Binary, Decimal128, Double, Int32, Long, ObjectId } = driver.BSON;

/** More than an event has room for. */
const LONG_TEXT = 'long'.repeat(300);

const objectId = (digit) => new ObjectId(String(digit).repeat(24));

/** MongoDB takes all of these for equal. */
const inAnyType = (random, whole) =>
  random.pick([
    new Int32(whole),
    new Double(whole),
    Long.fromNumber(whole),
    new Decimal128(`${whole}`),
    new Decimal128(`${whole}.0`),
  ]);

function number(random) {
  const rare = [-0, 0.5, new Decimal128('0.50'), NaN, Long.fromString('9007199254740993')];
  return random.chance(0.05) ? random.pick(rare) : inAnyType(random, random.below(3));
}

const text = (random) =>
  random.chance(0.05) ? LONG_TEXT : random.pick(['ant', 'Ant', 'bee', 'BEE']);

const scalar = (random) =>
  random.weighted(
    [3, number],
    [3, text],
    [1, () => new Date(random.below(2))],
    [1, () => objectId(1 + random.below(2))],
    [1, () => random.chance(0.5)],
    [1, () => null],
  )(random);

const part = (random) => ({ x: number(random), y: text(random) });

const listOf = (member) => (random) => times(random.below(4), () => member(random));

const anything = (random) =>
  random.weighted([6, scalar], [2, listOf(scalar)], [1, part], [1, listOf(listOf(number))])(random);

/** No two are equal under a collation, so a sort that ends with the id is total. */
const IDS = [
  ...times(4, (index) => (random) => inAnyType(random, index)),
  ...['ant', '1'].map((it) => () => it),
  ...[1, 2].map((it) => () => objectId(it)),
  () => new Date(1),
  () => new Binary(Buffer.from('id')),
  () => ({ x: 1 }),
];

const id = (random) => random.pick(IDS)(random);

/** What each field usually holds. */
const FIELDS = {
  rank: number,
  name: text,
  tags: listOf(text),
  mixed: anything,
  parent: id,
  part,
  parts: listOf(part),
};

const field = (random) =>
  random.pick(random.chance(0.6) ? ['rank', 'name', 'tags'] : Object.keys(FIELDS));

const valueOf = (random, name) => (random.chance(0.1) ? anything : FIELDS[name])(random);

/** A document without its id. */
function contents(random) {
  const names = Object.keys(FIELDS).filter(() => random.chance(0.85));
  return Object.fromEntries(names.map((name) => [name, valueOf(random, name)]));
}

/** Each collection's options and first documents, by its name. Some ids are left for inserts. */
function drawCollections(random) {
  const documents = () =>
    random.some(IDS, 9).map((it) => ({ _id: it(random), ...contents(random) }));
  return {
    posts: { options: {}, documents: documents() },
    notes: { options: random.chance(0.5) ? { collation: ANY_CASE } : {}, documents: documents() },
  };
}

const ANY_CASE = { locale: 'en', strength: 2 };

const collection = (random) => random.weighted([6, 'posts'], [1, 'notes']);

module.exports = {
  ANY_CASE,
  anything,
  collection,
  contents,
  drawCollections,
  field,
  id,
  number,
  part,
  scalar,
  text,
  valueOf,
};
