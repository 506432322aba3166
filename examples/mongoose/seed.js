const { Comment, Post, User } = require('./models');

const documents = (length, make) => Array.from({ length }, (_it, index) => make(index + 1));
const hour = (n) => new Date(Date.UTC(2020, 0, 1, n));

/** The id of the nth user, which is the same at each start. */
const userId = (n) => String(n).padStart(24, '0');

/** Builds the indexes. If there are no users, it adds 200, with 200 posts by the first 20, and 1,000 comments. */
async function seed() {
  await Promise.all([User.init(), Post.init(), Comment.init()]);
  if (await User.exists({})) return;
  await User.insertMany(
    documents(200, (n) => ({
      _id: userId(n),
      email: `user${n}@example.com`,
      name: `User ${n}`,
      bio: 'Writes about this and that.',
    })),
  );
  const posts = await Post.insertMany(
    documents(200, (n) => ({
      author: userId(1 + (n % 20)),
      title: `Post ${n}`,
      body: 'Some words about the subject. '.repeat(40),
      tags: [n, n + 1 + Math.floor(n / 20)].map((it) => `tag-${1 + (it % 20)}`),
      createdAt: hour(n),
    })),
  );
  await Comment.insertMany(
    documents(1000, (n) => ({
      post: posts[n % 200]._id,
      author: userId(1 + (n % 199)),
      body: 'Well said.',
      createdAt: hour(n),
    })),
  );
}

module.exports = { seed, userId };
