import { readFileSync } from 'node:fs';
import * as content from './content.js';
import { require } from './installed.js';

const { PrismaPg } = require('@prisma/adapter-pg');
const { PrismaClient } = require('./node_modules/.blog/client');

export function openModels(url, { db, log }) {
  const adapter = new PrismaPg({ connectionString: url });
  const prisma = new PrismaClient({ adapter, log: log ? [{ emit: 'event', level: 'query' }] : [] });
  if (log) prisma.$on('query', ({ query }) => log(query));
  return db ? prisma.$extends(db.prisma()) : prisma;
}

export async function migrate(prisma) {
  const tables = readFileSync(new URL('prisma-tables.sql', import.meta.url), 'utf8');
  await prisma.$executeRawUnsafe(tables);
  if (await prisma.user.count()) return;
  await prisma.user.createMany({ data: content.users });
  await prisma.post.createMany({ data: content.posts });
  for (const [index, tag] of content.tags.entries()) {
    const taggings = content.taggings.filter(({ tagId }) => tagId === index + 1);
    const connect = taggings.map(({ postId }) => ({ id: postId }));
    await prisma.tag.create({ data: { ...tag, posts: { connect } } });
  }
  await prisma.comment.createMany({ data: content.comments });
  await prisma.like.createMany({ data: content.likes });
  await prisma.$executeRaw`ANALYZE`;
}
