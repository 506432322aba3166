export type { PostgresOptions } from './sources/postgres/options';
export { postgres, type PostgresSource } from './sources/postgres/postgres-source';
