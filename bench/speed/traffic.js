// The blog's traffic. A request is `{ route, method, path, json }`, and one in 20 is a write.
import assert from 'node:assert';
import { randomFrom } from '../support/random.js';
import { request } from '../support/running.js';

export const [POSTS, AUTHORS, USERS, TAGS, PAGES] = [200, 20, 200, 20, 10];

/**
 * Makes a function that takes a seed, and returns one that gives the next request. `mixOf` lists the reads
 * and the writes: each one's share of 20, its route, and what gives its one parameter and its body.
 */
const trafficOf = (mixOf) => (seed) => {
  const { below, fraction } = randomFrom(seed);
  /** From 1 to `count`, with a popularity that falls as 1/rank. */
  const popular = (count) => Math.floor((count + 1) ** fraction());
  const { reads, writes } = mixOf({
    popular,
    any: (count) => 1 + below(count),
    page: () => popular(PAGES),
    post: () => POSTS + 1 - popular(POSTS),
    author: () => 1 + below(AUTHORS),
    text: () => `Text ${below(1e9)}`,
  });
  return () => {
    const choices = (below(20) === 0 ? writes : reads).flatMap((it) => Array(it[0]).fill(it));
    const [, route, parameter, body] = choices[below(20)];
    const [method, pattern] = route.split(' ');
    return { route, method, path: pattern.replace(/:\w+/, parameter), json: body?.() };
  };
};

/** For examples/blog. */
export const blogTraffic = trafficOf(({ page, post, author, text }) => ({
  reads: [
    [5, 'GET /posts?page=:page', page],
    [8, 'GET /posts/:id', post],
    [5, 'GET /posts/:id/comments', post],
    [2, 'GET /authors/:id', author],
  ],
  writes: [
    [14, 'POST /posts/:id/comments', post, () => ({ name: 'Ann', body: text() })],
    [3, 'PATCH /posts/:id', post, () => ({ body: text() })],
    [2, 'POST /posts', null, () => ({ authorId: author(), title: text(), body: text() })],
    [1, 'PATCH /authors/:id', author, () => ({ name: text() })],
  ],
}));

/** Adds slugs, tags and likes. `idOf` gives the id of the nth user. */
function richMix({ popular, any, page, post, text }, idOf) {
  const author = () => idOf(any(AUTHORS));
  const user = () => idOf(any(USERS));
  const slug = () => `post-${post()}`;
  const tag = () => `tag-${popular(TAGS)}`;
  const draft = () => ({ authorId: author(), title: text(), body: text(), tags: [tag(), tag()] });
  return {
    reads: [
      [5, 'GET /posts?page=:page', page],
      [7, 'GET /posts/:slug', slug],
      [4, 'GET /posts/:slug/comments', slug],
      [2, 'GET /authors/:id', author],
      [2, 'GET /tags/:name', tag],
    ],
    writes: [
      [9, 'POST /posts/:slug/comments', slug, () => ({ authorId: user(), body: text() })],
      [5, 'POST /posts/:slug/likes', slug, () => ({ userId: user() })],
      [3, 'PATCH /posts/:slug', slug, () => ({ body: text() })],
      [2, 'POST /posts', null, draft],
      [1, 'PATCH /authors/:id', author, () => ({ name: text() })],
    ],
  };
}

/** For the applications in orms/. */
export const ormTraffic = trafficOf((choices) => richMix(choices, (n) => n));

/** The id that examples/mongoose gives its nth user. */
export const objectId = (n) => String(n).padStart(24, '0');

/** The same requests, for examples/mongoose. */
export const mongooseTraffic = trafficOf((choices) => richMix(choices, objectId));

export async function send(server, { method = 'GET', path, json }) {
  const headers = json && { 'Content-Type': 'application/json' };
  const response = await request(server, path, { method, headers, body: JSON.stringify(json) });
  assert(response.status < 300, `${method} ${path} gave ${response.status}: ${response.body}`);
  return response;
}
