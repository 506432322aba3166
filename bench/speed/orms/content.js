// What both blogs start with. Ids count from 1, and the first users are the authors.
import { AUTHORS, POSTS, TAGS, USERS } from '../traffic.js';

const rows = (length, make) => Array.from({ length }, (_row, index) => make(index + 1));

/** No two rows of a table have the same date, so that their order is certain. */
const hour = (n) => new Date(Date.UTC(2020, 0, 1, n));

export const slugOf = (title) => title.toLowerCase().replaceAll(' ', '-');

export const users = rows(USERS, (n) => ({
  email: `user${n}@example.com`,
  name: `User ${n}`,
  bio: 'Writes about this and that.',
}));

export const posts = rows(POSTS, (n) => ({
  authorId: 1 + (n % AUTHORS),
  slug: `post-${n}`,
  title: `Post ${n}`,
  body: 'Some words about the subject. '.repeat(40),
  createdAt: hour(n),
}));

export const tags = rows(TAGS, (n) => ({ name: `tag-${n}` }));

/** Two tags for each post. */
export const taggings = rows(POSTS, (postId) =>
  [postId, postId + 1 + Math.floor(postId / TAGS)].map((n) => ({ postId, tagId: 1 + (n % TAGS) })),
).flat();

export const comments = rows(5 * POSTS, (n) => ({
  postId: 1 + (n % POSTS),
  authorId: 1 + (n % (USERS - 1)),
  body: 'Well said.',
  createdAt: hour(n),
}));

export const likes = comments.map(({ postId, authorId }) => ({ postId, userId: authorId }));
