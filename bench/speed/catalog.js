// The GraphQL benchmark's schema and data, and the query of a shop's category page.
export const TYPE_DEFS = `
  type Query { category(slug: String!): Category }
  type Category { id: ID!, name: String!, products(first: Int!): [Product!]! }
  type Product { id: ID!, name: String!, price: Int!, brand: Brand!, reviews: [Review!]! }
  type Brand { id: ID!, name: String! }
  type Review { id: ID!, stars: Int!, text: String! }`;

export const QUERY = JSON.stringify({
  operationName: 'CategoryPage',
  variables: { slug: 'lamps', first: 10 },
  query: `query CategoryPage($slug: String!, $first: Int!) {
  category(slug: $slug) { __typename id name products(first: $first) { ...ProductCard } }
}

fragment ProductCard on Product {
  __typename id name price
  brand { __typename id name }
  reviews { __typename id stars text }
}`,
});

const entity = (__typename, id, fields) => ({ __typename, id: String(id), ...fields });

const productOf = (id) =>
  entity('Product', id, {
    name: `Reading lamp ${id}`,
    price: 1900 + 250 * id,
    brand: entity('Brand', id % 3, { name: `Workshop ${id % 3}` }),
    reviews: [4, 5].map((stars) =>
      entity('Review', 10 * id + stars, { stars, text: 'Bright, steady and easy to set up.' }),
    ),
  });

/** Its fields are in the order of the query's. */
export const CATEGORY = entity('Category', 1, {
  name: 'Lamps',
  products: Array.from({ length: 10 }, (_item, index) => productOf(index + 1)),
});

export const RESULT = JSON.stringify({ data: { category: CATEGORY } });
