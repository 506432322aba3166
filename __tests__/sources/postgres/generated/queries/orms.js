// The shapes that ORMs send. Each returns `{ sql, isOrdered }`.
const { times } = require('../../../../support/sync');
const { equality, term } = require('./conditions');
const { words } = require('./draft');
const { limit, orderBy, orderOf } = require('./order');

/** A table under an alias, with every name quoted. Without an alias, it is written as Prisma does. */
function model(table, alias) {
  const from = `"public"."${table.name}"`;
  const field = (name) => `${alias ? `"${alias}"` : from}."${name}"`;
  const columns = table.columns.map((it) => ({
    ...it,
    sql: field(it.name),
    qualified: field(it.name),
  }));
  return {
    from: words(from, alias && `AS "${alias}"`),
    field,
    columns,
    identity: columns.filter(({ name }) => table.key?.includes(name) ?? true),
  };
}

const tableNamed = ({ tables }, name) => tables.find((it) => it.name === name);

/** Every way from a row of `table` to rows of another, whose `far` equals the row's `near`. */
function relationsOf(draft, table) {
  const references = (it) => it.columns.filter(({ isReference }) => isReference);
  const toOne = references(table).map(({ name, holds }) => ({
    table: tableNamed(draft, holds),
    near: name,
    far: 'id',
  }));
  const toMany = draft.tables.flatMap((other) =>
    references(other)
      .filter(({ holds }) => holds === table.name)
      .map(({ name }) => ({ table: other, near: 'id', far: name })),
  );
  return { toOne, toMany, all: [...toOne, ...toMany] };
}

const parentTable = (draft) => tableNamed(draft, draft.random.pick(['users', 'posts', 'posts']));

function whereOf(draft, { columns }, probability = 0.6) {
  const { chance } = draft.random;
  return chance(probability) && `WHERE ${(chance(0.6) ? equality : term)(draft, columns)}`;
}

/** Every column, or the key and some others. `aliasOf` names them. */
function fieldsOf({ random }, { columns, identity }, aliasOf) {
  const share = random.pick([1, 0.3]);
  return columns
    .filter((it) => identity.includes(it) || random.chance(share))
    .map(({ sql, name }) => words(sql, aliasOf && `AS "${aliasOf(name)}"`))
    .join(', ');
}

/** `findAll` or `findOne` with `include`. */
function sequelizeInclude(draft) {
  const { chance, pick, some } = draft.random;
  const table = parentTable(draft);
  const main = model(table, 'main');
  const kind = () => (chance(0.8) ? 'LEFT OUTER JOIN' : 'INNER JOIN');
  const filter = ({ columns }) => chance(0.2) && `AND ${term(draft, columns)}`;

  function direct({ table: other, near, far }, index) {
    const alias = `${other.name}${index}`;
    const child = model(other, alias);
    return {
      list: fieldsOf(draft, child, (name) => `${alias}.${name}`),
      join: words(
        kind(),
        child.from,
        `ON ${main.field(near)} = ${child.field(far)}`,
        filter(child),
      ),
    };
  }
  function throughLikes() {
    const [near, far, name] =
      table.name === 'posts' ? ['post_id', 'user_id', 'users'] : ['user_id', 'post_id', 'posts'];
    const link = model(tableNamed(draft, 'likes'), 'liked->link');
    const child = model(tableNamed(draft, name), 'liked');
    const inner = `${link.from} INNER JOIN ${child.from} ON ${child.field('id')} = ${link.field(far)}`;
    const lists = [
      fieldsOf(draft, child, (it) => `liked.${it}`),
      chance(0.6) && fieldsOf(draft, link, (it) => `liked.link.${it}`),
    ];
    return {
      list: lists.filter(Boolean).join(', '),
      join: words(kind(), `(${inner}) ON ${main.field('id')} = ${link.field(near)}`, filter(child)),
    };
  }

  const includes = some(relationsOf(draft, table).all, pick([0, 1, 1, 2])).map(direct);
  if (includes.length === 0 || chance(0.2)) includes.push(throughLikes());
  const [lists, joins] = [includes.map((it) => it.list).join(', '), includes.map((it) => it.join)];
  const where = whereOf(draft, main, 0.7);
  if (chance(0.3))
    return {
      sql: words(`SELECT ${fieldsOf(draft, main)}, ${lists} FROM`, main.from, ...joins, where),
    };
  const order = orderOf(draft, main);
  const all = main.columns.map(({ sql }) => sql).join(', ');
  const page = words('SELECT', all, 'FROM', main.from, where, order, limit(draft));
  // The order leaves ties among the included rows.
  return { sql: words(`SELECT "main".*, ${lists} FROM (${page}) AS "main"`, ...joins, order) };
}

/** `findMany`, with `_count` in some. */
function prismaFind(draft) {
  const { chance, pick, some } = draft.random;
  const table = parentTable(draft);
  const main = model(table);
  const relations = relationsOf(draft, table).toMany.filter((it) => it.table !== table);
  const counts = some(relations, pick([0, 1, 1, 1, 2])).map(({ table: other, far }, index) => {
    const [child, alias] = [model(other), `"aggr_selection_${index}"`];
    const where = whereOf(draft, child, 0.25) || 'WHERE 1=1';
    const grouped = `SELECT ${child.field(far)}, COUNT(*) AS "_aggr_count" FROM ${child.from} ${where} GROUP BY ${child.field(far)}`;
    return {
      sql: `COALESCE(${alias}."_aggr_count", 0)`,
      type: {},
      join: `LEFT JOIN (${grouped}) AS ${alias} ON (${main.field('id')} = ${alias}."${far}")`,
    };
  });
  const list = [fieldsOf(draft, main), ...counts.map((it, n) => `${it.sql} AS "_count_${n}"`)];
  const order = chance(0.25) ? orderBy(draft, [...counts, ...main.identity]) : orderOf(draft, main);
  const sql = words(
    `SELECT ${list.join(', ')} FROM ${main.from}`,
    ...counts.map((it) => it.join),
    whereOf(draft, main) || 'WHERE 1=1',
    order,
    `LIMIT ${draft.number(pick([1, 2, 3]))} OFFSET ${draft.number(pick([0, 0, 0, 1, 2]))}`,
  );
  return { sql, isOrdered: true };
}

/** The second query of an `include`, for the rows that the first one found. */
function prismaInclude(draft) {
  const { pick } = draft.random;
  const child = model(pick(draft.tables));
  const column = pick(child.columns.filter(({ holds }) => holds));
  const list = times(pick([0, 1, 2, 2, 3]), () => draft.valueFor(column)).join(',') || 'NULL';
  const where = `WHERE ${column.sql} IN (${list})`;
  return {
    sql: `SELECT ${fieldsOf(draft, child)} FROM ${child.from} ${where} OFFSET ${draft.number(0)}`,
  };
}

function prismaCount(draft) {
  const main = model(draft.random.pick(draft.tables));
  const where = whereOf(draft, main, 0.8) || 'WHERE 1=1';
  const offset = draft.number(draft.random.pick([0, 0, 0, 1]));
  const rows = `SELECT ${main.identity[0].sql} FROM ${main.from} ${where} OFFSET ${offset}`;
  return { sql: `SELECT COUNT(*) AS "_count._all" FROM (${rows}) AS "sub"` };
}

/** Prisma's `relationJoins`, and Drizzle's `with`. */
function lateralJson(draft) {
  const { chance, pick, some } = draft.random;
  const table = parentTable(draft);
  const { table: other, near, far } = pick(relationsOf(draft, table).all);
  const [main, child, row] = [model(table, 't1'), model(other, 't2'), model(other, 't3')];
  const pairs = some(row.columns, 3).map(({ name, sql }) => `'${name}', ${sql}`);
  const object = `JSONB_BUILD_OBJECT(${pairs.join(', ')})`;
  const rows = words(
    `SELECT "t2".* FROM ${child.from} WHERE ${main.field(near)} = ${child.field(far)}`,
    chance(0.4) && `${orderOf(draft, child)} ${limit(draft)}`,
  );
  const data =
    far === 'id' ? object : `COALESCE(JSONB_AGG(${object} ${orderOf(draft, row)}), '[]')`;
  const sql = words(
    `SELECT ${fieldsOf(draft, main)}, "related"."__data__" FROM ${main.from}`,
    `LEFT JOIN LATERAL (SELECT ${data} AS "__data__" FROM (${rows}) AS "t3") AS "related" ON true`,
    whereOf(draft, main),
    orderOf(draft, main),
    chance(0.5) && limit(draft),
  );
  return { sql, isOrdered: true };
}

/** `find` with relations: the ids of a page, the rows for those ids, or their number. */
function typeormFind(draft) {
  const { chance, pick, some, weighted } = draft.random;
  const table = parentTable(draft);
  const { table: other, near, far } = pick(relationsOf(draft, table).all);
  const [main, child] = [model(table, 'main'), model(other, 'child')];
  const from = `FROM ${main.from} LEFT JOIN ${child.from} ON ${child.field(far)}=${main.field(near)}`;
  const where = whereOf(draft, pick([main, main, child]));
  const list = [
    ...main.columns.map(({ sql, name }) => `${sql} AS "main_${name}"`),
    fieldsOf(draft, child, (name) => `child_${name}`),
  ];
  const rows = words('SELECT', list.join(', '), from, where);

  function ids() {
    const sortable = main.columns.filter(({ name, type }) => name !== 'id' && !type.isLoose);
    const keys = some(sortable, chance(0.6) ? 1 : 0).map(({ name, type }) => ({
      sql: `"distinctAlias"."main_${name}"`,
      type,
    }));
    const shown = ['"distinctAlias"."main_id" AS "ids_main_id"', ...keys.map(({ sql }) => sql)];
    const order = orderBy(draft, [...keys, { sql: '"main_id"', type: {} }]);
    const sql = `SELECT DISTINCT ${shown.join(', ')} FROM (${rows}) "distinctAlias" ${order} ${limit(draft)}`;
    return { sql, isOrdered: true };
  }
  return weighted(
    [3, ids],
    [2, () => ({ sql: rows })],
    [1, () => ({ sql: words('SELECT COUNT(DISTINCT("main"."id")) AS "cnt"', from, where) })],
  )();
}

/** `findAll` with `subQuery: false`, whose limit cuts the joined rows, and which may count them all. */
function sequelizeFlat(draft) {
  const { chance, pick } = draft.random;
  const table = parentTable(draft);
  const { table: other, near, far } = pick(relationsOf(draft, table).all);
  const [main, child] = [model(table, 'main'), model(other, 'child')];
  // Without the child's columns, its rows only repeat the parent's, and need no order.
  const isShown = chance(0.6);
  const first = chance(0.4) ? [pick([child.identity[0], pick(child.columns)])] : [];
  const list = [
    fieldsOf(draft, main),
    isShown && fieldsOf(draft, child, (name) => `child.${name}`),
    chance(0.25) && 'count(*) OVER ()',
  ];
  const sql = words(
    `SELECT ${list.filter(Boolean).join(', ')} FROM ${main.from}`,
    `LEFT OUTER JOIN ${child.from} ON ${main.field(near)} = ${child.field(far)}`,
    chance(0.25) && `WHERE ${child.field(far)} IS NULL`,
    orderBy(draft, [...first, ...main.identity, ...(isShown ? child.identity : [])]),
    `LIMIT ${draft.number(pick([1, 2]))} OFFSET ${draft.number(pick([0, 0, 2, 4]))}`,
  );
  return { sql, isOrdered: true };
}

/** `findMany` or `count`, with a filter on a unique field of a relation. */
function prismaRelationFilter(draft) {
  const { chance, pick } = draft.random;
  const posts = tableNamed(draft, 'posts');
  const { table, far } = pick(relationsOf(draft, posts).toMany);
  const [main, post] = [model(table), model(posts, 'j0')];
  const unique = post.columns.find(({ isUnique }) => isUnique);
  const sql = words(
    `SELECT ${chance(0.5) ? 'COUNT(*)' : fieldsOf(draft, main)} FROM ${main.from}`,
    `LEFT JOIN ${post.from} ON ${post.field('id')} = ${main.field(far)}`,
    `WHERE ${unique.sql} = ${draft.valueFor(unique)} AND ${post.field('id')} IS NOT NULL`,
  );
  return { sql };
}

/** A user's ancestors or descendants, as a tree repository asks for them. */
function tree(draft) {
  const users = model(tableNamed(draft, 'users'), 'u');
  const [near, far] = draft.random.some(['id', 'parent_id'], 2);
  const rows = `SELECT u.id, u.parent_id, u.n FROM ${users.from}`;
  const root = `${rows} WHERE u.id = ${draft.valueFor(users.columns[0])}`;
  return {
    sql: `WITH RECURSIVE tree AS (${root} UNION ${rows} JOIN tree ON u.${near} = tree.${far}) SELECT * FROM tree`,
  };
}

exports.ormQuery = (draft) =>
  draft.random.weighted(
    [9, sequelizeInclude],
    [12, sequelizeFlat],
    [6, prismaFind],
    [3, prismaRelationFilter],
    [2, prismaInclude],
    [2, prismaCount],
    [3, lateralJson],
    [5, typeormFind],
    [1, tree],
  )(draft);
