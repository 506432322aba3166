import { TagstampError } from '../errors';
import { tried } from '../util';

type Library = typeof import('graphql');

/** An `incremental` query is answered in parts. `other` is a mutation or a subscription. */
export type Kind = 'query' | 'incremental' | 'other';

/** All that the cache needs of a document. An operation without a name has `''`. */
export type Operations = [name: string, kind: Kind][];

const INCREMENTAL = ['defer', 'stream', 'live'];

let library: Library | undefined;

/** Loaded lazily, so that a missing package gets a helpful error. */
export function loadGraphql(): Library {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- it is an optional peer
    return (library ??= require('graphql') as Library);
  } catch (cause) {
    const message =
      'graphql: true needs the package graphql, which could not be loaded: npm install graphql';
    throw new TagstampError('TAGSTAMP_INVALID_OPTION', message, { cause });
  }
}

/** A document that is malformed, or nested too deeply for the parser, has none. */
export function operationsIn(text: string): Operations {
  const { parse, visit } = loadGraphql();
  const document = tried(() => parse(text, { noLocation: true }));
  if (!document) return [];
  const found: [name: string, type: string][] = [];
  let query: Kind = 'query';
  visit(document, {
    OperationDefinition: ({ name, operation }) => void found.push([name?.value ?? '', operation]),
    Directive({ name }) {
      if (INCREMENTAL.includes(name.value)) query = 'incremental';
    },
  });
  return found.map(([name, type]) => [name, type === 'query' ? query : 'other']);
}

/** The specification's GetOperation. Servers differ on which of two namesakes they take, so neither counts. */
export function kindOf(operations: Operations, operationName: string): Kind | undefined {
  const selected = operations.filter(([name]) => operationName === '' || name === operationName);
  return selected.length === 1 ? selected[0]?.[1] : undefined;
}
