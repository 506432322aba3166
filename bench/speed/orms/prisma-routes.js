// A blog's API in the manner of Prisma's guides. Nothing here knows of the cache.
import express from 'express';
import { slugOf } from './content.js';

const PAGE_SIZE = 20;
const NEWEST_FIRST = { createdAt: 'desc' };

const pageOf = ({ page = 1 }) => ({ take: PAGE_SIZE, skip: (page - 1) * PAGE_SIZE });

const author = { select: { id: true, name: true } };
const tags = { orderBy: { name: 'asc' } };
const _count = { select: { comments: true, likes: true } };
const summaries = { where: { published: true }, omit: { body: true }, orderBy: NEWEST_FIRST };

export function blogRoutes(prisma) {
  const router = express.Router();

  router.get('/posts', async (req, res) => {
    const include = { author, tags, _count };
    const [total, posts] = await Promise.all([
      prisma.post.count({ where: summaries.where }),
      prisma.post.findMany({ ...summaries, include, ...pageOf(req.query) }),
    ]);
    res.json({ total, posts });
  });

  router.get('/posts/:slug', async (req, res) => {
    const where = { slug: req.params.slug };
    res.json(await prisma.post.findUniqueOrThrow({ where, include: { author, tags, _count } }));
  });

  router.get('/posts/:slug/comments', async (req, res) => {
    const where = { post: { slug: req.params.slug } };
    const page = { orderBy: NEWEST_FIRST, ...pageOf(req.query) };
    const [total, comments] = await Promise.all([
      prisma.comment.count({ where }),
      prisma.comment.findMany({ where, include: { author }, ...page }),
    ]);
    res.json({ total, comments });
  });

  router.get('/authors/:id', async (req, res) => {
    const user = await prisma.user.findUniqueOrThrow({
      where: { id: Number(req.params.id) },
      omit: { email: true },
      include: { posts: summaries, _count: { select: { posts: true } } },
    });
    res.json(user);
  });

  router.get('/tags/:name', async (req, res) => {
    const tag = await prisma.tag.findUniqueOrThrow({
      where: { name: req.params.name },
      include: { posts: { ...summaries, include: { author }, ...pageOf(req.query) } },
    });
    res.json(tag);
  });

  router.post('/posts', async (req, res) => {
    const { authorId, title, body, tags: names } = req.body;
    const connect = names.map((name) => ({ name }));
    const data = { authorId, slug: slugOf(title), title, body, tags: { connect } };
    res.status(201).json(await prisma.post.create({ data }));
  });

  router.patch('/posts/:slug', async (req, res) => {
    const { title, body } = req.body;
    res.json(await prisma.post.update({ where: { slug: req.params.slug }, data: { title, body } }));
  });

  router.post('/posts/:slug/comments', async (req, res) => {
    const data = {
      body: req.body.body,
      post: { connect: { slug: req.params.slug } },
      author: { connect: { id: req.body.authorId } },
    };
    res.status(201).json(await prisma.comment.create({ data }));
  });

  router.post('/posts/:slug/likes', async (req, res) => {
    const post = await prisma.post.findUniqueOrThrow({ where: { slug: req.params.slug } });
    const data = { postId: post.id, userId: req.body.userId };
    await prisma.like.createMany({ data, skipDuplicates: true });
    res.sendStatus(204);
  });

  router.patch('/authors/:id', async (req, res) => {
    const { name, bio } = req.body;
    const where = { id: Number(req.params.id) };
    res.json(await prisma.user.update({ where, data: { name, bio } }));
  });

  return router;
}
