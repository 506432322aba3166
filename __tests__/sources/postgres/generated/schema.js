// Draws four tables: users, their posts, the posts' comments, and likes, which link users and posts.
// A column's `holds` names the table whose ids it has.
const { TYPES, quote } = require('./types');

const KEY_TYPES = ['int', 'int', 'int', 'bigint', 'huge', 'text', 'uuid'];

/** `{ tables, statements }`. A table's `size` is the number of rows that it should have. */
exports.drawSchema = function drawSchema(random) {
  const tables = drawTables(random);
  const statements = [
    `CREATE TYPE state AS ENUM (${TYPES.state.values.map(quote)})`,
    ...tables.flatMap((table) => definitionOf(table, random)),
  ];
  return { tables, statements };
};

function drawTables({ chance, pick, some }) {
  const [users, posts, comments] = ['users', 'posts', 'comments'].map((holds) => ({
    holds,
    type: TYPES[pick(KEY_TYPES)],
  }));
  const id = (key) => ({ ...key, name: 'id', isRequired: true });
  const reference = (name, key, more) => ({ ...key, name, isReference: true, ...more });
  const n = { name: 'n', type: TYPES.int };
  const contents = () => [
    { name: 'label', type: pick([TYPES.text, TYPES.varchar]) },
    n,
    ...some(
      [
        { name: 'flag', type: TYPES.boolean },
        { name: 'state', type: TYPES.state },
        { name: 'token', type: TYPES.uuid },
        { name: 'extra', type: TYPES[pick(['numeric', 'numeric', 'jsonb', 'json', 'padded'])] },
      ],
      2,
    ),
  ];
  const commentKey = pick(['primary', 'primary', 'deferrable', 'none']);

  return [
    {
      name: 'users',
      size: 7,
      key: ['id'],
      isPartitioned: chance(0.2),
      columns: [id(users), reference('parent_id', users), ...contents()],
    },
    {
      name: 'posts',
      size: 7,
      key: ['id'],
      columns: [
        id(posts),
        reference('user_id', users, { isRequired: chance(0.3) }),
        reference('pinned_by', users, { isUnique: true, isDeferrable: chance(0.5) }),
        ...contents(),
      ],
    },
    {
      name: 'comments',
      size: 7,
      // Without a key, it still has a column named id, whose values repeat.
      key: commentKey === 'none' ? undefined : ['id'],
      isDeferrable: commentKey === 'deferrable',
      isPartitioned: chance(0.25),
      columns: [id(comments), reference('post_id', posts), ...contents()],
    },
    {
      name: 'likes',
      size: 10,
      key: some(['post_id', 'user_id'], 2),
      isPartitioned: chance(0.15),
      columns: [
        reference('post_id', posts, { isRequired: true }),
        reference('user_id', users, { isRequired: true }),
        n,
      ],
    },
  ];
}

function definitionOf(table, random) {
  const { name, columns, key, isPartitioned } = table;
  const timing = ({ isDeferrable }) => (isDeferrable ? 'DEFERRABLE' : '');
  const parts = [
    ...columns.map((it) => `${it.name} ${it.type.sql} ${it.isRequired ? 'NOT NULL' : ''}`),
    ...columns.filter((it) => it.isUnique).map((it) => `UNIQUE (${it.name}) ${timing(it)}`),
    ...(key ? [`PRIMARY KEY (${key}) ${timing(table)}`] : []),
  ];
  const partitioning = isPartitioned ? `PARTITION BY HASH (${columns[0].name})` : '';
  const partition = (n) =>
    `CREATE TABLE ${name}_${n} PARTITION OF ${name} FOR VALUES WITH (MODULUS 2, REMAINDER ${n})`;
  const indexed = columns.filter((it) => it.name !== 'id' && !it.type.isOpaque);
  return [
    `CREATE TABLE ${name} (${parts.join(', ')}) ${partitioning}`,
    ...(isPartitioned ? [partition(0), partition(1)] : []),
    ...columns.filter((it) => it.isReference).flatMap((it) => foreignKey(name, it, random)),
    ...random.some(indexed, random.below(3)).map((it) => `CREATE INDEX ON ${name} (${it.name})`),
  ];
}

/** Some references have no constraint, so they can point at a row that arrives later. */
function foreignKey(table, { name, holds, isRequired }, { chance }) {
  if (chance(0.3)) return [];
  const action = isRequired || (holds !== table && chance(0.5)) ? 'CASCADE' : 'SET NULL';
  return `ALTER TABLE ${table} ADD FOREIGN KEY (${name}) REFERENCES ${holds} ON UPDATE CASCADE ON DELETE ${action}`;
}
