import type { ClientConfig } from 'pg';
import { checkNames, checkObject, checkStrings, invalid, isPlainObject } from '../../config/check';
import { TagstampError } from '../../errors';
import type { Driver } from './database/connection';
import { checkPg } from './hooks/patches';

export interface PostgresOptions {
  /** A `postgres://` URL or a configuration for `pg.Client`. It must lead to the primary. */
  connection: string | object | undefined;
  /**
   * Tables and views, such as `session` or `auth.users`, and functions, such as `now()`. A table in this
   * list gets no triggers. Using any of them adds no tag, and does not keep a response from being stored.
   * Also columns, such as `posts.views`, whose changes then invalidate nothing.
   */
  ignore?: readonly string[];
}

/** @internal */
export interface PostgresSettings {
  config: ClientConfig;
  ignore: string[];
}

/** @internal */
export function checkPostgresOptions(options: unknown): PostgresSettings {
  const example = '{ connection: process.env.DATABASE_URL }';
  const fields = checkObject("postgres's second argument", options, example);
  checkNames('postgres', fields, ['connection', 'ignore']);
  const ignore = checkStrings('ignore', fields.ignore ?? [], "['session']");
  return { config: checkConnection('connection', fields.connection), ignore };
}

function checkConnection(option: string, value: unknown): ClientConfig {
  if (isPlainObject(value)) return value;
  if (typeof value === 'string') return { connectionString: checkUrl(option, value) };
  const hint = value === undefined ? '. If it comes from DATABASE_URL, set that variable' : '';
  throw invalid(option, value, `a postgres:// URL or a configuration for pg.Client${hint}`);
}

/** @internal The error omits the text, which may hold a password. */
export function checkUrl(what: string, text: string): string {
  if (/^(?:postgres(?:ql)?:\/\/|socket:|\/)/.test(text)) return text;
  const message = `${what} is not valid. It must look like postgres://user:password@host:5432/database.`;
  throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
}

/** @internal */
export function isDriver(value: unknown): value is Driver {
  const { Client, Pool } = (value ?? {}) as Partial<Driver>;
  return typeof Client === 'function' && typeof Pool === 'function';
}

/** @internal */
export function checkDriver(value: unknown): Driver {
  if (!isDriver(value)) {
    const expected = "the package pg, as from import pg from 'pg': npm install pg libpg-query";
    throw invalid("postgres's first argument", value, expected);
  }
  if ('native' in new value.Client()) {
    const message =
      'postgres() was given pg-native, whose queries it cannot follow. Use pg itself.';
    throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
  }
  const failed = checkPg(value.Client);
  if (failed) throw failed;
  return value;
}
