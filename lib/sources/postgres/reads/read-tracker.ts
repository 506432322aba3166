import { TagstampError } from '../../../errors';
import type { SourceHost, TrackedRendering } from '../../source';
import type { SessionFacts } from '../hooks/session';
import type { Parser } from '../sql/parser';
import type { Statement } from '../sql/statement';
import { DATABASE_TAG } from '../tags';
import type { Follower } from '../writes/follower';
import { tagsOf, type Values } from './plan';
import { Planner, shown } from './planner';

/** So many different explanations are also reported as errors, each once. */
const MOST_REPORTS = 100;

/** As a date or a time, each of these depends on the clock. */
const CLOCK_LITERAL = /^(?:now|today|tomorrow|yesterday)$/i;

/** Tags renderings with what they read from one database. */
export class ReadTracker {
  #planner: Planner | undefined;
  readonly #reported = new Set<string>();

  constructor(
    readonly follower: Follower,
    readonly host: SourceHost,
    readonly parser: Parser,
    readonly ignored: ReadonlySet<string>,
  ) {}

  get isReady(): boolean {
    return this.follower.database !== undefined;
  }

  /** True if a connection leads to this tracker's database, or to a replica of it. */
  owns({ database, server, isReplica }: SessionFacts): boolean {
    const own = this.follower.database;
    return own?.database === database && (isReplica || own.server === server);
  }

  /** Returns the labels of the tables that the statement reads. */
  track(
    rendering: TrackedRendering,
    statement: Statement,
    values: Values,
    facts: SessionFacts,
  ): string[] {
    const { database } = this.follower;
    if (!database) return [];
    if (this.#planner?.catalog !== database.catalog) {
      this.#planner = new Planner(database.catalog, this.parser, this.ignored);
    }
    const plan = this.#planner.planOf(statement);
    if (typeof plan !== 'string' && this.#planner.isAllIgnored(statement)) return [];

    const deed = this.#objection(statement, values, facts);
    if (deed !== undefined) this.refuse(rendering, deed);
    else if (typeof plan === 'string') this.refuse(rendering, plan);
    else {
      rendering.addTags([DATABASE_TAG, ...tagsOf(plan, values)], database.version);
      return plan.tables;
    }
    return [];
  }

  /** What the statement's plan cannot know. */
  #objection(
    { reads, writes }: Statement,
    values: Values,
    facts: SessionFacts,
  ): string | undefined {
    if (!this.owns(facts)) {
      const [table] = [...reads, ...writes];
      return `${table ? `used ${shown(table)}` : 'ran SQL'} in a database that no source follows`;
    }
    if (facts.isReplica && !this.host.allowsLag) {
      return 'read from a replica, which may be behind. Set the option lag';
    }
    const readsClock = values.literals.some((text) => CLOCK_LITERAL.test(String(text)));
    if (!readsClock || this.ignored.has('now()')) return undefined;
    return "used a literal that may mean the current time. If that does not matter, add 'now()' to ignore";
  }

  /** For what the application has to change. `deed` ends a sentence that begins with "The handler". */
  refuse(rendering: TrackedRendering, deed: string): void {
    const explanation = `The handler ${deed}.`;
    rendering.markAsUntracked(explanation);
    if (this.#reported.has(deed) || this.#reported.size >= MOST_REPORTS) return;
    this.#reported.add(deed);
    const message = `A response was not stored. ${explanation}`;
    this.host.error(new TagstampError('TAGSTAMP_UNTRACKED_SQL', message));
  }
}
