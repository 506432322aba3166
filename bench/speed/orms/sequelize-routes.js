// A blog's API in the manner of Sequelize's guides. Nothing here knows of the cache.
import express from 'express';
import { slugOf } from './content.js';

const PAGE_SIZE = 20;
const NEWEST_FIRST = ['createdAt', 'DESC'];

const pageOf = ({ page = 1 }) => ({ limit: PAGE_SIZE, offset: (page - 1) * PAGE_SIZE });

export function blogRoutes({ sequelize, User, Post, Tag, Comment, Like }) {
  const router = express.Router();
  const author = { model: User, as: 'author', attributes: ['id', 'name'] };
  const tags = { model: Tag, attributes: ['id', 'name'], through: { attributes: [] } };
  const summaries = { where: { published: true }, attributes: { exclude: ['body'] } };
  const postOf = ({ slug }, options) =>
    Post.findOne({ where: { slug }, rejectOnEmpty: true, ...options });

  router.get('/posts', async (req, res) => {
    const { count, rows } = await Post.findAndCountAll({
      ...summaries,
      include: [author, tags],
      distinct: true,
      order: [NEWEST_FIRST, [Tag, 'name']],
      ...pageOf(req.query),
    });
    res.json({ total: count, posts: rows });
  });

  router.get('/posts/:slug', async (req, res) => {
    const post = await postOf(req.params, { include: [author, tags], order: [[Tag, 'name']] });
    res.json({ ...post.toJSON(), likes: await post.countLikes() });
  });

  router.get('/posts/:slug/comments', async (req, res) => {
    const post = await postOf(req.params);
    const { count, rows } = await Comment.findAndCountAll({
      where: { postId: post.id },
      include: [author],
      order: [NEWEST_FIRST],
      ...pageOf(req.query),
    });
    res.json({ total: count, comments: rows });
  });

  router.get('/authors/:id', async (req, res) => {
    const user = await User.findByPk(req.params.id, {
      attributes: { exclude: ['email'] },
      include: { model: Post, ...summaries, required: false },
      order: [[Post, ...NEWEST_FIRST]],
      rejectOnEmpty: true,
    });
    res.json(user);
  });

  router.get('/tags/:name', async (req, res) => {
    const tag = await Tag.findOne({ where: { name: req.params.name }, rejectOnEmpty: true });
    const posts = await tag.getPosts({
      ...summaries,
      joinTableAttributes: [],
      include: [author],
      order: [NEWEST_FIRST],
      ...pageOf(req.query),
    });
    res.json({ ...tag.toJSON(), posts });
  });

  router.post('/posts', async (req, res) => {
    const { authorId, title, body, tags: names } = req.body;
    const created = await sequelize.transaction(async (transaction) => {
      const values = { authorId, slug: slugOf(title), title, body };
      const post = await Post.create(values, { transaction });
      const chosen = await Tag.findAll({ where: { name: names }, transaction });
      await post.setTags(chosen, { transaction });
      return post;
    });
    res.status(201).json(created);
  });

  router.patch('/posts/:slug', async (req, res) => {
    const post = await postOf(req.params);
    res.json(await post.update(req.body, { fields: ['title', 'body'] }));
  });

  router.post('/posts/:slug/comments', async (req, res) => {
    const post = await postOf(req.params);
    const { authorId, body } = req.body;
    res.status(201).json(await post.createComment({ authorId, body }));
  });

  router.post('/posts/:slug/likes', async (req, res) => {
    const post = await postOf(req.params);
    await Like.findOrCreate({ where: { postId: post.id, userId: req.body.userId } });
    res.sendStatus(204);
  });

  router.patch('/authors/:id', async (req, res) => {
    const user = await User.findByPk(req.params.id, { rejectOnEmpty: true });
    res.json(await user.update(req.body, { fields: ['name', 'bio'] }));
  });

  return router;
}
