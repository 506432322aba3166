const { createHash } = require('node:crypto');

/** The same `names`, such as a seed and a round, always give the same draws. */
exports.randomFrom = function randomFrom(...names) {
  let state = createHash('sha256').update(names.join()).digest().readInt32BE();

  /** Mulberry32. */
  function fraction() {
    state = (state + 0x6d2b79f5) | 0;
    let bits = Math.imul(state ^ (state >>> 15), state | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32;
  }

  const below = (limit) => Math.floor(fraction() * limit);
  const pick = (list) => list[below(list.length)];

  /** Up to `count` different members, in any order. */
  function some(list, count) {
    const left = [...list];
    return list.slice(0, count).map(() => left.splice(below(left.length), 1)[0]);
  }

  return {
    below,
    pick,
    some,
    chance: (probability) => fraction() < probability,
    /** Favours the first members, so that reads and writes often meet. */
    early: (list) => list[Math.min(below(list.length), below(list.length))],
    /** Each choice is `[weight, member]`. */
    weighted: (...choices) => pick(choices.flatMap(([weight, it]) => Array(weight).fill(it))),
  };
};
