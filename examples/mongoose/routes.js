// An ordinary API on Express and Mongoose. Nothing here knows of the cache.
const express = require('express');
const { Comment, Post, User } = require('./models');

const PAGE_SIZE = 20;
const NEWEST_FIRST = '-createdAt -_id';
const SUMMARY = 'slug title author tags createdAt';
const STATUS_OF = { CastError: 400, ValidationError: 400, DocumentNotFoundError: 404 };
const DUPLICATE_KEY = 11000;

function pageOf({ page = '1' }) {
  if (!/^[1-9]\d{0,8}$/.test(page))
    throw Object.assign(new Error('page must be a number, from 1.'), { status: 400 });
  return { sort: NEWEST_FIRST, skip: (page - 1) * PAGE_SIZE, limit: PAGE_SIZE };
}

async function listPosts(filter, page) {
  const [total, posts] = await Promise.all([
    Post.countDocuments(filter),
    Post.find(filter, SUMMARY, page).populate('author', 'name').lean(),
  ]);
  return { total, posts };
}

const postOf = ({ slug }) => Post.findOne({ slug }).orFail();

const routes = express.Router().use(express.json());

routes.get('/posts', async (req, res) => {
  res.json(await listPosts({ published: true }, pageOf(req.query)));
});

routes.get('/posts/:slug', async (req, res) => {
  const post = await postOf(req.params).populate('author', 'name').lean();
  res.json({ ...post, likes: post.likes.length });
});

routes.get('/posts/:slug/comments', async (req, res) => {
  const page = pageOf(req.query);
  const post = await postOf(req.params).select('_id');
  const [total, comments] = await Promise.all([
    Comment.countDocuments({ post: post._id }),
    Comment.find({ post: post._id }, null, page).populate('author', 'name').lean(),
  ]);
  res.json({ total, comments });
});

routes.get('/authors/:id', async (req, res) => {
  const user = await User.findById(req.params.id, '-email').orFail().lean();
  const posts = await Post.find({ author: user._id, published: true }, SUMMARY)
    .sort(NEWEST_FIRST)
    .lean();
  res.json({ ...user, posts });
});

routes.get('/tags/:name', async (req, res) => {
  res.json(await listPosts({ tags: req.params.name, published: true }, pageOf(req.query)));
});

routes.post('/posts', async (req, res) => {
  const { authorId, title, body, tags } = req.body ?? {};
  res.status(201).json(await Post.create({ author: authorId, title, body, tags }));
});

routes.patch('/posts/:slug', async (req, res) => {
  const post = await postOf(req.params);
  const { title = post.title, body = post.body } = req.body ?? {};
  res.json(await post.set({ title, body }).save());
});

routes.post('/posts/:slug/comments', async (req, res) => {
  const post = await postOf(req.params).select('_id');
  const { authorId, body } = req.body ?? {};
  res.status(201).json(await Comment.create({ post: post._id, author: authorId, body }));
});

routes.post('/posts/:slug/likes', async (req, res) => {
  const user = await User.findById(req.body?.userId, '_id').orFail();
  await Post.updateOne({ slug: req.params.slug }, { $addToSet: { likes: user._id } }).orFail();
  res.sendStatus(204);
});

routes.patch('/authors/:id', async (req, res) => {
  const { name, bio } = req.body ?? {};
  const options = { returnDocument: 'after', runValidators: true, select: '-email' };
  res.json(await User.findByIdAndUpdate(req.params.id, { name, bio }, options).orFail());
});

routes.use((error, _req, res, next) => {
  const status = error.code === DUPLICATE_KEY ? 409 : (error.status ?? STATUS_OF[error.name]);
  return status ? res.status(status).json({ error: error.message }) : next(error);
});

module.exports = { routes };
