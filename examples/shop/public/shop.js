import { element, request } from './log.js';

const [title, products, edit, message] = ['#title', '#products', '#edit', '#message'].map((id) =>
  document.querySelector(id),
);

/** Counts the views, so that a slow response does not replace a later one. */
let views = 0;

/** `#/products`, `#/products/1` or `#/basket/ann`. */
async function load() {
  const [, section, name] = location.hash.split('/');
  if (section === 'basket') {
    const basket = await request('/basket', { customer: name });
    return { heading: `${basket.name}'s basket`, items: basket.items };
  }
  if (!name) return { heading: 'All products', items: await request('/products') };
  const product = await request(`/products/${name}`);
  return { heading: product.name, items: [product], editable: product.id };
}

async function show() {
  const view = ++views;
  const {
    heading = '',
    items = [],
    editable,
    error = '',
  } = await load().catch(({ message }) => ({ error: message }));
  if (view !== views) return;
  title.textContent = heading;
  products.replaceChildren(...items.map(lineOf));
  edit.hidden = !editable;
  edit.dataset.id = editable;
  message.textContent = error;
}

function lineOf({ id, name, price }) {
  const line = element('li', '');
  line.append(
    element('a', name, { href: `#/products/${id}` }),
    element('span', `€${price.toFixed(2)}`),
  );
  return line;
}

edit.addEventListener('submit', async (event) => {
  event.preventDefault();
  const typed = edit.elements.price.value.trim();
  try {
    if (!/^\d{1,9}([.,]\d\d?)?$/.test(typed))
      throw new Error(`“${typed}” is not a price. Try 19.50.`);
    const body = { price: Number(typed.replace(',', '.')) };
    await request(`/products/${edit.dataset.id}`, { method: 'PUT', body });
    edit.reset();
    await show();
  } catch (error) {
    message.textContent = error.message;
  }
});

// A link to the page that is open changes nothing in the address, and should still ask again.
document.addEventListener('click', ({ target }) => {
  if (target.hash === location.hash) show();
});
addEventListener('hashchange', show);
show();
