const { DataTypes, Sequelize } = require('sequelize');

const text = () => ({ type: DataTypes.TEXT, allowNull: false });
const required = { foreignKey: { allowNull: false }, onDelete: 'CASCADE' };

exports.openModels = function openModels(url) {
  const sequelize = new Sequelize(url, { logging: false, define: { underscored: true } });
  const Author = sequelize.define('author', { name: text() });
  const Post = sequelize.define(
    'post',
    { title: text(), body: text() },
    { indexes: [{ fields: ['author_id'] }] },
  );
  const Comment = sequelize.define(
    'comment',
    { name: text(), body: text() },
    { indexes: [{ fields: ['post_id'] }] },
  );
  Author.hasMany(Post, required);
  Post.belongsTo(Author);
  Post.hasMany(Comment, required);
  return { sequelize, Author, Post, Comment };
};

/** Makes the tables. If they are empty, it adds 20 authors, 200 posts and 1,000 comments. */
exports.migrate = async function migrate({ sequelize, Author, Post, Comment }) {
  await sequelize.sync();
  if (await Author.count()) return;
  const rows = (length, make) => Array.from({ length }, (_row, index) => make(index + 1));
  await Author.bulkCreate(rows(20, (n) => ({ name: `Author ${n}` })));
  const body = 'Some words about the subject. '.repeat(40);
  await Post.bulkCreate(rows(200, (n) => ({ authorId: 1 + (n % 20), title: `Post ${n}`, body })));
  await Comment.bulkCreate(
    rows(1000, (n) => ({ postId: 1 + (n % 200), name: `Reader ${n}`, body: 'Well said.' })),
  );
};
