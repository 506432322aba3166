import type { Cdn } from './cdn/cdn';
import { checkCount, checkFlag, checkNames, checkObject, checkStrings } from './config/check';
import { invalid } from './config/check';
import { LONGEST_TIMER, parseDuration, type Duration } from './config/duration';
import type { Source } from './engine/source';
import type { Blueprint } from './factory/blueprint';
import { buildCollections } from './factory/collections';
import type { FactoryOptions } from './factory/object-factory';
import { compileFragments, FRAGMENTS } from './response/fragments/definitions';
import type { CacheSettings } from './response/middleware';
import { memoryStore } from './stores/memory/memory-store';
import type { Store } from './stores/store';
import type { AnyRequest, Fragment, Policy, Strategy } from './strategies/policy';
import { compilePolicy, POLICY_FIELDS, type Rules } from './strategies/rules';
import { compileStrategies, STRATEGIES, strategyParams } from './strategies/strategies';
import type { CompiledStrategy } from './strategies/strategies';

/** Any field of a policy is the default for all routes. */
export interface CacheOptions<Req = AnyRequest> extends Policy<Req>, FactoryOptions {
  /** Default: `memoryStore()`. */
  store?: Store;
  /** Strategies by name: shorthand for members of the factory's collection `strategies`. */
  strategies?: Record<string, Strategy<Req>>;
  /** The personal parts of pages, by name: shorthand for members of the factory's collection `fragments`. */
  fragments?: Record<string, Fragment<Req>>;
  /** The factory's blueprints by name. */
  resources?: Record<string, Blueprint>;
  /** A longer body is served but not stored. Default 8 MiB. */
  maxBodyBytes?: number;
  /** Under `methods` or `graphql`, a request with a longer body is not cached. Default 64 KiB. */
  maxRequestBytes?: number;
  /** How long a request waits for a rendering of the same page. Default `'5s'`. */
  waitTimeout?: Duration;
  /** False turns the `Cache-Status` header off. */
  statusHeader?: boolean;
  /** Such as the build's commit. Entries are shared within a version, invalidations across all. */
  version?: string;
  /** How far behind the handlers' data may be, as on a read replica. */
  lag?: Duration;
  /** True makes `cache.dependsOn` work. `sources`, `ttl: 'auto'` and a memo imply it. */
  ambient?: boolean;
  /** Under `ttl: 'auto'`, the hosts whose traffic shapes no page, each as `'host'` or `'host:port'`. */
  ignoreHosts?: readonly string[];
  /** Data sources that tag and invalidate by themselves, such as `postgres()` from `tagstamp/postgres`. */
  sources?: readonly Source[];
  /** What stands in front of the application, such as `varnish()` from `tagstamp/cdn`. Every invalidation purges it. */
  cdn?: Cdn | readonly Cdn[];
}

/** The options, checked and with their defaults. */
interface Settings extends CacheSettings {
  defaults: Partial<Rules>;
  strategies: CompiledStrategy[];
  cdns: Cdn[];
}

const OPTIONS = [
  ...POLICY_FIELDS,
  ...['store', 'strategies', 'fragments', 'resources', 'processors', 'classes'],
  ...['maxBodyBytes', 'waitTimeout', 'statusHeader', 'version', 'lag', 'ambient', 'sources'],
  ...['ignoreHosts', 'maxRequestBytes', 'cdn'],
];

const STORE_METHODS = ['lookup', 'save', 'isCurrent', 'remove', 'invalidate', 'clear', 'close'];

export function checkOptions<Req>(options: CacheOptions<Req>): Settings {
  const fields = checkObject("createCache's argument", options, "{ ttl: '5m' }");
  checkNames('createCache', fields, OPTIONS);
  const { maxBodyBytes = 8 * 2 ** 20, waitTimeout = '5s', statusHeader = true } = fields;
  const lag = fields.lag === undefined ? 0 : parseDuration('lag', fields.lag);
  const sources = checkSources(fields.sources ?? []);

  const store = fields.store === undefined ? memoryStore() : checkStore(fields.store);
  const defaults = compilePolicy({ prefix: '', owner: fields, params: strategyParams, routes: [] });
  const [strategies = [], fragments = []] = buildCollections(options, [STRATEGIES, FRAGMENTS]);
  return {
    store,
    defaults,
    strategies: compileStrategies(strategies),
    fragments: compileFragments(fragments),
    maxBodyBytes: Math.min(checkCount('maxBodyBytes', maxBodyBytes, 0), store.maxBytes ?? Infinity),
    maxRequestBytes: checkCount('maxRequestBytes', fields.maxRequestBytes ?? 2 ** 16, 0),
    waitTimeout: Math.min(parseDuration('waitTimeout', waitTimeout), LONGEST_TIMER),
    statusHeader: checkFlag('statusHeader', statusHeader),
    version: checkVersion(fields.version),
    lag,
    ambient: checkAmbient(fields.ambient, sources),
    sources,
    ignoreHosts: checkHosts(fields.ignoreHosts ?? []),
    cdns: checkCdns(fields.cdn ?? []),
  };
}

function checkSources(value: unknown): Source[] {
  if (!Array.isArray(value)) throw invalid('sources', value, 'a list, such as [db]');
  return Array.from(value, (item: Partial<Source> | null | undefined, index) => {
    if (typeof item?.start === 'function' && typeof item.kind === 'string') return item as Source;
    throw invalid(
      `sources[${index}]`,
      item,
      "what postgres() from 'tagstamp/postgres' returns, or mongodb()",
    );
  });
}

function checkCdns(value: unknown): Cdn[] {
  const isList = Array.isArray(value);
  return Array.from(isList ? value : [value], (item: Partial<Cdn> | null | undefined, index) => {
    if (typeof item?.createEdge === 'function') return item as Cdn;
    const expected = "what varnish(), fastly() or cloudflare() from 'tagstamp/cdn' returns";
    throw invalid(isList ? `cdn[${index}]` : 'cdn', item, expected);
  });
}

function checkAmbient(value: unknown, sources: readonly Source[]): boolean {
  if (value === undefined) return sources.length > 0;
  if (value === false && sources.length > 0) {
    throw invalid('ambient', value, 'true or left out, since sources needs it');
  }
  return checkFlag('ambient', value);
}

function checkHosts(value: unknown): string[] {
  return checkStrings('ignoreHosts', value, "['logs.example.com:4318']").map((text, index) => {
    if (text.startsWith('/')) return text;
    if (/^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?$/i.test(text)) return text.toLowerCase();
    const expected = "'host' or 'host:port', such as 'logs.example.com:4318' or '[::1]:4318'";
    throw invalid(`ignoreHosts[${index}]`, text.includes('@') ? '://' : text, expected);
  });
}

function checkVersion(value: unknown): string | undefined {
  if (value === undefined || (typeof value === 'string' && value !== '')) return value;
  throw invalid('version', value, "a string that is not empty, such as the build's commit");
}

function checkStore(value: unknown): Store {
  const store = value as Record<string, unknown> | null;
  if (STORE_METHODS.every((method) => typeof store?.[method] === 'function')) return value as Store;
  throw invalid('store', value, "memoryStore(), or redisStore(urlOrClient) from 'tagstamp/redis'");
}
