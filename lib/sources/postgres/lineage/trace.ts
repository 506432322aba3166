import type { Node, SelectStmt } from 'libpg-query';
import type { Name } from '../database/catalog';
import type { Argument } from '../database/overloads';
import { castOperandOf, equalitiesIn, kindOf } from '../sql/equalities';
import { callsIn, partsOf } from '../sql/nodes';
import type { Parsed } from '../sql/parser';
import type { Operand, Statement } from '../sql/statement';
import { computedFrom, equationsOf, NotUnderstood, Read, valuesOf } from './lineage';
import type { Column, Equation, Field, ItemId, Rows, Table, Value } from './lineage';
import type { Scope } from './scope';

/** What a trace needs to know of the database. */
export interface Schema {
  /** What a name may mean. `isOneOfMore` is true if it may also mean something of which nothing is known. */
  lookUp(name: Name): { table: Table | undefined; views: Parsed[]; isOneOfMore: boolean };
  setReturning: ReadonlySet<string>;
}

/** Views and `WITH` queries that mention each other twice can make a statement very large. */
const MOST_ITEMS = 1000;

/** The lineage of one statement. */
export class Trace {
  readonly reads: Read[] = [];
  /** Those of all its parts. An offset that is not known when the statement is run is `undefined`. */
  readonly offsets: (Operand | undefined)[] = [];
  /** The type of each expression that is a table's column, and always the same one. */
  readonly arguments = new Map<Node, Argument | undefined>();
  /** Each item that has been made or mentioned, in that order. */
  readonly #mentions: ItemId[] = [];
  #items = 0;

  constructor(
    readonly statement: Statement,
    readonly schema: Schema,
    /** Traces a subquery. */
    readonly select: (select: SelectStmt, scope: Scope) => Rows,
  ) {}

  newItem(): ItemId {
    if (this.#items === MOST_ITEMS) throw new NotUnderstood();
    this.#mentions.push(this.#items);
    return this.#items++;
  }

  newRead(table: Table, name: Name | undefined): Read {
    const read = new Read(this.newItem(), table, name);
    this.reads.push(read);
    return read;
  }

  /** Returns a function that gives the items which have been mentioned since, and those that were made. */
  watchItems(): () => { inputs: ItemId[]; added: ItemId[] } {
    const [start, first] = [this.#mentions.length, this.#items];
    return () => {
      const inputs = [...new Set(this.#mentions.slice(start))];
      return { inputs, added: inputs.filter((id) => id >= first) };
    };
  }

  /** Goes through every member, so that no column or subquery is missed in syntax that is not named here. */
  value(part: unknown, scope: Scope): Value {
    if (typeof part !== 'object' || part === null) return computedFrom([]);
    const node = part as Node;
    if ('RangeVar' in node) throw new NotUnderstood();
    if ('ColumnRef' in node) return this.#column(node, partsOf(node.ColumnRef.fields), scope);
    if ('SelectStmt' in node) return this.#subquery(node, scope);
    // Only whether it has rows matters.
    if ('SubLink' in node && node.SubLink.subLinkType === 'EXISTS_SUBLINK')
      return { ...this.value(node.SubLink.subselect, scope), columns: [] };

    const value = computedFrom(Object.values(part).map((member) => this.value(member, scope)));
    const spansRows = value.spansRows || 'over' in node || this.#mayReturnSet(node);
    return { ...value, spansRows, plain: this.#castColumn(node, scope), isConverted: true };
  }

  /** The same for all the columns that `*` or `posts.*` stands for. */
  fieldsOf(parts: readonly string[], scope: Scope): Field[] {
    const fields = scope.fieldsOf(parts);
    this.#mentions.push(...computedFrom(valuesOf(fields)).inputs);
    return fields;
  }

  /** What a clause says of plain columns, if it is true. */
  equationsIn(clause: Node | undefined, scope: Scope): Equation[] {
    return equalitiesIn(clause).flatMap((equality): Equation[] => {
      const column = this.#plain(equality.side, scope);
      if (!column) return [];
      if ('other' in equality) return equationsOf(column, this.#plain(equality.other, scope));
      const operands = equality.operands.map((it) => inScope(it, scope));
      return operands.some((it) => this.#mayBeRespelled(it)) ? [] : [{ column, operands }];
    });
  }

  noteOffset(node: Node, scope: Scope): void {
    const operand = castOperandOf(node);
    this.offsets.push(operand && inScope(operand, scope));
  }

  #column(node: Node, parts: readonly string[], scope: Scope): Value {
    const value = scope.value(parts);
    this.#mentions.push(...value.inputs);
    const column = value.isConverted ? undefined : value.plain?.column;
    const isSame = !this.arguments.has(node) || this.arguments.get(node) === column;
    this.arguments.set(node, isSame ? column : undefined);
    return value.plain ? value : { ...value, spansRows: this.#mayReturnSet(node) };
  }

  #subquery({ SelectStmt: select }: Extract<Node, { SelectStmt: object }>, scope: Scope): Value {
    const items = this.watchItems();
    const { columns } = computedFrom(valuesOf(this.select(select, scope).fields));
    return { columns, inputs: items().inputs };
  }

  #plain(node: Node, scope: Scope): Column | undefined {
    if ('ColumnRef' in node) return scope.value(partsOf(node.ColumnRef.fields)).plain;
    return this.#castColumn(node, scope);
  }

  /** A view's definition has `slug::text` for a `varchar`. */
  #castColumn(node: Node, scope: Scope): Column | undefined {
    const { arg, typeName } = 'TypeCast' in node ? node.TypeCast : {};
    const isToText = typeName && !typeName.arrayBounds && kindOf(typeName) === 'text';
    const plain = arg && isToText ? this.#plain(arg, scope) : undefined;
    return plain?.column.kind === 'text' ? plain : undefined;
  }

  #mayReturnSet(node: Node): boolean {
    return callsIn(node).some(({ name }) => this.schema.setReturning.has(name));
  }

  /** A parameter has one type. If another use gives it that, its cast to text may spell it otherwise. */
  #mayBeRespelled({ source, index, kind }: Operand): boolean {
    return source === 'parameters' && kind === 'text' && this.statement.uncast.has(index);
  }
}

function inScope(operand: Operand, { constants }: Scope): Operand {
  return { constants, ...operand };
}
