import { LRUCache } from 'lru-cache';
import { TagstampError } from '../../../errors';
import type { Statement } from './statement';
import { templateOf } from './template';
import { statementOf } from './walk';

type Library = typeof import('libpg-query');

export interface Parsed {
  statement: Statement;
  /** Empty if the statement's literals are not known for certain. */
  literals: readonly string[];
}

/** In characters. Parsing blocks the process. */
const LONGEST_STATEMENT = 2 ** 18;

const refusal = (problem: string): Statement => ({ ...statementOf([]), problem });

const TOO_LONG = refusal(`ran a statement of more than ${LONGEST_STATEMENT} characters`);

/** The parser's own message would quote the statement. */
const UNPARSABLE = refusal('ran a statement that could not be parsed');

/** PostgreSQL's own parser, and what it has found in recent statements. */
export class Parser {
  readonly #library = loadLibrary();
  /** Until this resolves, no statement can be parsed. */
  readonly ready = this.#library.loadModule();
  readonly #statements = new LRUCache<string, Statement>({
    maxSize: 2 ** 22,
    sizeCalculation: (_statement, text) => text.length + 512,
  });

  constructor() {
    // The follower awaits it, and reports the failure.
    this.ready.catch(() => undefined);
  }

  parse(text: string): Parsed {
    if (text.length > LONGEST_STATEMENT) return { statement: TOO_LONG, literals: [] };
    const template = templateOf(text);
    const statement = template ? this.#statementOf(template.text) : UNPARSABLE;
    // The grammar cares about a few numbers, such as the one in float(24).
    if (!template || statement === UNPARSABLE)
      return { statement: this.#statementOf(text), literals: [] };
    return { statement, literals: template.literals };
  }

  #statementOf(text: string): Statement {
    let statement = this.#statements.get(text);
    if (statement) return statement;
    try {
      const stmts = text.trim() === '' ? [] : (this.#library.parseSync(text).stmts ?? []);
      statement = statementOf(stmts.flatMap(({ stmt }) => stmt ?? []));
    } catch {
      return UNPARSABLE;
    }
    this.#statements.set(text, statement);
    return statement;
  }
}

/** Loaded lazily, so that a missing package gets a helpful error. */
function loadLibrary(): Library {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- it is an optional peer
    return require('libpg-query') as Library;
  } catch (cause) {
    const message =
      'PostgreSQL needs the package libpg-query, which could not be loaded: npm install pg libpg-query';
    throw new TagstampError('TAGSTAMP_SOURCE_FAILED', message, { cause });
  }
}
