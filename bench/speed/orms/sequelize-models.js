import * as content from './content.js';
import { require } from './installed.js';

const { DataTypes, Sequelize } = require('sequelize');

const { BOOLEAN, STRING, TEXT } = DataTypes;
const required = (type, options) => ({ type, allowNull: false, ...options });
const indexOn = (field) => ({ indexes: [{ fields: [field] }] });

export function openModels(url, { log = false }) {
  const logging = log && ((line) => log(line.replace(/^Executing \(.*?\): /, '')));
  const sequelize = new Sequelize(url, { logging });
  const User = sequelize.define('user', {
    email: required(STRING, { unique: true }),
    name: required(STRING),
    bio: TEXT,
  });
  const Post = sequelize.define(
    'post',
    {
      slug: required(STRING),
      title: required(STRING),
      body: required(TEXT),
      published: required(BOOLEAN, { defaultValue: true }),
    },
    indexOn('authorId'),
  );
  const Tag = sequelize.define('tag', { name: required(STRING, { unique: true }) });
  const PostTag = sequelize.define('postTag', {});
  const Comment = sequelize.define('comment', { body: required(TEXT) }, indexOn('postId'));
  const Like = sequelize.define(
    'like',
    {},
    { indexes: [{ unique: true, fields: ['postId', 'userId'] }] },
  );

  User.hasMany(Post, { foreignKey: 'authorId' });
  Post.belongsTo(User, { as: 'author', foreignKey: 'authorId' });
  Post.belongsToMany(Tag, { through: PostTag });
  Tag.belongsToMany(Post, { through: PostTag });
  Post.hasMany(Comment);
  Comment.belongsTo(User, { as: 'author', foreignKey: 'authorId' });
  Post.hasMany(Like);
  User.hasMany(Like);
  return { sequelize, User, Post, Tag, PostTag, Comment, Like };
}

export async function migrate({ sequelize, User, Post, Tag, PostTag, Comment, Like }) {
  await sequelize.sync();
  if (await User.count()) return;
  await User.bulkCreate(content.users);
  await Post.bulkCreate(content.posts);
  await Tag.bulkCreate(content.tags);
  await PostTag.bulkCreate(content.taggings);
  await Comment.bulkCreate(content.comments);
  await Like.bulkCreate(content.likes);
  await sequelize.query('ANALYZE');
}
