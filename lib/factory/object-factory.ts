import { checkNames, checkObject, invalid, suggest, type Fields } from '../config/check';
import { failure, show, TagstampError } from '../errors';
import { checkBlueprint } from './blueprint';
import type { Blueprint, CollectionBlueprint, Constructor } from './blueprint';
import { deeper, parseProcessorCall, parseReference, replaceStrings } from './reference';
import type { ProcessorCall } from './reference';

/** Checks or converts the resource `name`. It may return a reference, which is then resolved. */
export type Processor = (
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- only its author knows the type
  value: any,
  argument: string | undefined,
  name: string,
  factory: ObjectFactory,
) => unknown;

export interface FactoryOptions {
  /** Processors by name, beside the built-in ones. */
  processors?: Record<string, Processor>;
  /** Classes by name, for the instance checks and for blueprints. */
  classes?: Record<string, Constructor>;
}

/** Builds named resources from their blueprints: each on first use, and once. */
export class ObjectFactory {
  readonly #blueprints: Map<string, unknown>;
  readonly #classes: Map<string, Constructor>;
  readonly #processors: Map<string, Processor>;
  readonly #built = new Map<string, unknown>();
  /** What is being resolved, outermost first. */
  readonly #path: string[] = [];

  constructor(resources: Record<string, Blueprint> = {}, options: FactoryOptions = {}) {
    checkObject('resources', resources, "{ ttl: { type: 'value', value: '5m' } }");
    const fields = checkObject("The factory's options", options, '{ processors, classes }');
    checkNames('ObjectFactory', fields, ['processors', 'classes']);

    this.#blueprints = new Map(Object.entries(resources));
    this.#classes = functionsByName('classes', options.classes);
    this.#processors = new Map<string, Processor>([
      ...Object.entries(builtInProcessors(this.#classes)),
      ...functionsByName('processors', options.processors),
    ]);
  }

  /** Returns the named resource, and builds it on first use. */
  get(name: string): unknown {
    if (this.#built.has(name)) return this.#built.get(name);
    const resource = this.#entering(name, () => this.#build(name, this.#blueprint(name)));
    this.#built.set(name, resource);
    return resource;
  }

  /** The value with each reference in it replaced, through nested arrays and plain objects. */
  resolveReferences(value: unknown): unknown {
    return replaceStrings(value, this.#resolve, []);
  }

  /** The members of a collection by key, sorted by weight. */
  collectMembers(collection: string): Map<string, unknown> {
    return this.#collect({ type: 'collection', collection });
  }

  #blueprint(name: string): Blueprint {
    if (this.#blueprints.has(name)) return checkBlueprint(name, this.#blueprints.get(name));
    const referrer = this.#path.at(-2);
    const from = referrer === undefined ? '' : `, which '${referrer}' refers to`;
    const advice = suggest(name, [...this.#blueprints.keys()]);
    const message = `There is no resource ${show(name)}${from}. ${advice}`;
    throw new TagstampError('TAGSTAMP_UNKNOWN_RESOURCE', message);
  }

  #build(name: string, blueprint: Blueprint): unknown {
    if (blueprint.type === 'value') return this.resolveReferences(blueprint.value);
    if (blueprint.type === 'collection') return this.#collect(blueprint);

    const maker = blueprint.type === 'func' ? blueprint.func : this.#class(name, blueprint.class);
    const args = this.resolveReferences(blueprint.arguments ?? []) as unknown[];
    try {
      if (blueprint.type === 'func') return Reflect.apply(maker, undefined, args);
      return Reflect.construct(maker, args);
    } catch (error) {
      throw failure('TAGSTAMP_BUILD_FAILED', `The resource '${name}' could not be built`, error);
    }
  }

  #class(name: string, named: Constructor | string): Constructor {
    const found = typeof named === 'string' ? this.#classes.get(named) : named;
    if (!found) throw invalid(`resources.${name}.class`, named, 'a class, or its name in classes');
    return found;
  }

  #collect({ collection, processor, processors = {} }: CollectionBlueprint): Map<string, unknown> {
    const members = [...this.#blueprints]
      .filter(([, blueprint]) => (blueprint as Fields | undefined)?.memberOf === collection)
      .map(([name]) => ({ name, ...this.#blueprint(name) }))
      .sort((a, b) => (a.weight ?? 0) - (b.weight ?? 0));

    const collected = new Map<string, unknown>();
    for (const { name, key = name } of members) {
      if (collected.has(key)) {
        throw invalid(`resources.${name}.key`, key, `unique in the collection '${collection}'`);
      }
      const text = Object.hasOwn(processors, key) ? processors[key] : processor;
      const call =
        text === undefined ? undefined : (parseProcessorCall(text) ?? { processor: text });
      collected.set(key, this.#process(name, call));
    }
    return collected;
  }

  readonly #resolve = (text: string): unknown => {
    const reference = parseReference(text);
    if (typeof reference === 'string') return reference;
    return this.#process(reference.name, reference.call);
  };

  /** The resource `name`, passed through a processor where there is one. */
  #process(name: string, call: ProcessorCall | undefined): unknown {
    if (!call) return this.get(name);
    const processor = this.#processors.get(call.processor);
    if (!processor) {
      const advice = suggest(call.processor, [...this.#processors.keys()]);
      const message = `There is no processor '${call.processor}' to apply to '${name}'. ${advice}`;
      throw new TagstampError('TAGSTAMP_UNKNOWN_PROCESSOR', message);
    }
    const value = this.get(name);
    const argument = call.argument === undefined ? '' : `(${call.argument})`;
    return this.#entering(`${name}[${call.processor}${argument}]`, () =>
      // The value was resolved when it was built: an '@' left in it is a literal.
      replaceStrings(processor(value, call.argument, name, this), this.#resolve, [value]),
    );
  }

  #entering(step: string, work: () => unknown): unknown {
    const start = this.#path.indexOf(step);
    if (start !== -1) {
      const cycle = [...this.#path.slice(start), step].join(' -> ');
      const message = `The resources refer to each other in a cycle: ${cycle}.`;
      throw new TagstampError('TAGSTAMP_CIRCULAR_REFERENCE', message);
    }
    this.#path.push(step);
    try {
      return deeper(`'${step}'`, work);
    } finally {
      this.#path.pop();
    }
  }
}

function functionsByName<T>(option: string, table: Record<string, T> = {}): Map<string, T> {
  checkObject(option, table, '{ name: aFunction }');
  for (const [name, value] of Object.entries(table)) {
    if (typeof value !== 'function') throw invalid(`${option}.${name}`, value, 'a function');
  }
  return new Map(Object.entries(table));
}

type BuiltIn = (value: unknown, argument: string | undefined, name: string) => unknown;

function builtInProcessors(classes: Map<string, Constructor>): Record<string, BuiltIn> {
  function isInstance(value: unknown, className: string | undefined, name: string): boolean {
    if (!className) {
      const message = `The instance check on '${name}' names no class. Write require_instance(Class) or accept_instance(Class).`;
      throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
    }
    const known = classes.get(className);
    return known ? value instanceof known : descendsFrom(value, className);
  }

  return {
    required(value, _argument, name) {
      if (value === null || value === undefined) throw unmet(name, value, 'a value is required');
      return value;
    },
    accept_instance: (value, className, name) =>
      isInstance(value, className, name) ? value : null,
    require_instance(value, className, name) {
      if (isInstance(value, className, name)) return value;
      throw unmet(name, value, `an instance of ${String(className)} is required`);
    },
  };
}

function descendsFrom(value: unknown, className: string): boolean {
  if (Object(value) !== value) return false;
  const prototype = Object.getPrototypeOf(value) as { constructor?: { name: string } } | null;
  return prototype?.constructor?.name === className || descendsFrom(prototype, className);
}

function unmet(name: string, value: unknown, requirement: string): TagstampError {
  const message = `The resource '${name}' is ${show(value)}, but ${requirement}.`;
  return new TagstampError('TAGSTAMP_REQUIREMENT_FAILED', message);
}
