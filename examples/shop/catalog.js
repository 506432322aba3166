// Stands in for a database. It is slow on purpose, so that a hit is easy to tell from a miss.
const { setTimeout: sleep } = require('node:timers/promises');

const DELAY_MS = 400;

const PRODUCTS = [
  { id: '1', name: 'Teapot', price: 24 },
  { id: '2', name: 'Kettle', price: 39 },
  { id: '3', name: 'Mug', price: 8 },
];

/** `prices` holds the prices that were changed. Its `get` and `set` may be async. */
exports.openCatalog = function openCatalog(prices) {
  async function list() {
    const current = async (product) => {
      const price = await prices.get(product.id);
      return { ...product, price: Number(price ?? product.price) };
    };
    const products = await Promise.all(PRODUCTS.map(current));
    await sleep(DELAY_MS);
    return products;
  }

  return {
    list,
    find: async (id) => (await list()).find((product) => product.id === id),
    has: (id) => PRODUCTS.some((product) => product.id === id),
    setPrice: async (id, price) => prices.set(id, price),
  };
};
