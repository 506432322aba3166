// Reads a request by "GraphQL over HTTP". Where a server could find another operation in it, there is no result.
import { isPlainObject, type Fields } from '../config/check';
import { textOf, type Headers } from '../http/fields';
import { splitUrl } from '../http/request';
import { tried } from '../util';

export interface Params {
  query: string | undefined;
  /** `''` if there is none. */
  operationName: string;
  /** That of an automatic persisted query. */
  hash: string | undefined;
}

const NAMES = ['query', 'operationName', 'variables', 'extensions'];

/** Servers also take a document by names such as `documentId`, `doc_id` or `extensions[persistedQuery]`. */
const MAY_SELECT = /query|operation|extensions|persist|hash|id$/i;

const TEXT_TYPE = /^application\/(json|graphql)\s*(?:;\s*charset="?utf-8"?\s*)?$/i;

export function paramsOfGet(url: string): Params | undefined {
  const fields = fieldsInUrl(url);
  if (fields?.extensions === undefined) return fields && paramsOf(fields);
  return paramsOf({ ...fields, extensions: parseJson(fields.extensions as string) ?? false });
}

/** `body` is the body's bytes, or what a parser has made of them. */
export function paramsOfPost(url: string, headers: Headers, body: unknown): Params | undefined {
  const isText = typeof body === 'string' || Buffer.isBuffer(body);
  const fields = isText ? fieldsInText(body.toString(), headers) : body;
  const inUrl = fieldsInUrl(url);
  if (!isPlainObject(fields) || !inUrl) return undefined;
  // Some servers prefer the URL to the body. Some clients repeat the operation's name there.
  const agrees = Object.entries(inUrl).every(([name, value]) => value === fields[name]);
  return agrees ? paramsOf(fields) : undefined;
}

function fieldsInUrl(url: string): Fields | undefined {
  const [fields, [, query]] = [{} as Fields, splitUrl(url)];
  for (const [name, value] of query ? new URLSearchParams(query) : []) {
    if (NAMES.includes(name) && !(name in fields)) fields[name] = value;
    else if (MAY_SELECT.test(name)) return undefined;
  }
  return fields;
}

function fieldsInText(text: string, headers: Headers): unknown {
  const format = TEXT_TYPE.exec(textOf(headers['content-type']))?.[1]?.toLowerCase();
  if (format === undefined) return undefined;
  return format === 'json' ? parseJson(text) : { query: text };
}

function paramsOf(fields: Fields): Params | undefined {
  const isKnown = (name: string): boolean => NAMES.includes(name) || fields[name] === null;
  const [query, operationName] = [fields.query ?? undefined, fields.operationName ?? ''];
  const extensions = fields.extensions ?? {};
  if (!Object.keys(fields).every(isKnown) || !isPlainObject(extensions)) return undefined;
  if (typeof operationName !== 'string' || !isOptionalString(query)) return undefined;

  const { persistedQuery } = extensions;
  if (persistedQuery === undefined) return { query, operationName, hash: undefined };
  const hash = isPlainObject(persistedQuery) && persistedQuery.sha256Hash;
  return typeof hash === 'string' ? { query, operationName, hash } : undefined;
}

function isOptionalString(value: unknown): value is string | undefined {
  return value === undefined || typeof value === 'string';
}

function parseJson(text: string): unknown {
  return tried((): unknown => JSON.parse(text));
}
