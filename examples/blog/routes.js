// An ordinary API on Express and Sequelize. Nothing here knows of the cache.
const express = require('express');

const PAGE_SIZE = 20;
const NEWEST_FIRST = [['id', 'DESC']];

const isNumber = (text) => /^[1-9]\d{0,8}$/.test(text);

exports.blogRoutes = function blogRoutes({ Author, Post, Comment }) {
  const router = express.Router().use(express.json());
  const byline = { model: Author, attributes: ['id', 'name'] };
  const found = (res, row) => (row ? res.json(row) : res.sendStatus(404));
  router.param('id', (_req, res, next, id) => (isNumber(id) ? next() : res.sendStatus(404)));

  router.get('/posts', async (req, res) => {
    const { page = '1' } = req.query;
    if (!isNumber(page)) return res.status(400).json({ error: 'page must be a number, from 1.' });
    const range = { order: NEWEST_FIRST, limit: PAGE_SIZE, offset: (page - 1) * PAGE_SIZE };
    res.json(await Post.findAll({ attributes: ['id', 'title'], include: byline, ...range }));
  });

  router.get('/posts/:id', async (req, res) => {
    found(res, await Post.findByPk(req.params.id, { include: byline }));
  });

  router.get('/posts/:id/comments', async (req, res) => {
    const where = { postId: req.params.id };
    res.json(await Comment.findAll({ where, order: NEWEST_FIRST, limit: PAGE_SIZE }));
  });

  router.get('/authors/:id', async (req, res) => {
    const include = { model: Post, attributes: ['id', 'title'] };
    found(res, await Author.findByPk(req.params.id, { include, order: [[Post, 'id', 'DESC']] }));
  });

  router.post('/posts', async (req, res) => {
    res.status(201).json(await Post.create(req.body, { fields: ['authorId', 'title', 'body'] }));
  });

  router.patch('/posts/:id', async (req, res) => {
    const post = await Post.findByPk(req.params.id);
    found(res, await post?.update(req.body ?? {}, { fields: ['title', 'body'] }));
  });

  router.post('/posts/:id/comments', async (req, res) => {
    const comment = { ...req.body, postId: req.params.id };
    res.status(201).json(await Comment.create(comment, { fields: ['postId', 'name', 'body'] }));
  });

  router.patch('/authors/:id', async (req, res) => {
    const author = await Author.findByPk(req.params.id);
    found(res, await author?.update(req.body ?? {}, { fields: ['name'] }));
  });

  return router.use((error, _req, res, next) => {
    const isInvalid = /^Sequelize(Validation|ForeignKeyConstraint)Error$/.test(error.name);
    return isInvalid ? res.status(400).json({ error: error.message }) : next(error);
  });
};
