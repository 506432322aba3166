import type { Source, SourceHost } from '../../engine/source';
import { unsupported } from '../../instrument/check';
import { performance } from '../../node/timers';
import { PolledSource } from '../shared/polled-source';
import type { Poller } from '../shared/poller';
import { Connection } from './database/connection';
import type { Client, Driver } from './driver';
import { copies, hookDriver, subscribers } from './hooks/driver';
import { internalsOf, loadedDrivers } from './hooks/patches';
import { checkDriver, checkMongodbOptions } from './options';
import type { MongodbOptions, MongodbSettings } from './options';
import { ReadTracker } from './reads/read-tracker';
import { TAGS } from './tags';
import { Follower } from './writes/follower';
import { OwnWrites } from './writes/own-writes';

/** The package `mongodb`. Its types are not imported, so that they need not be installed. */
interface Mongodb {
  MongoClient: object;
  BSON: object;
}

/**
 * A source that tags each response with the documents and fields that it has read, and invalidates them when
 * they change. `driver` is the application's own copy of the package `mongodb`, or `mongoose.mongo`.
 */
export function mongodb(driver: Mongodb, options: MongodbOptions): Source {
  return new MongodbSource(checkDriver(driver), checkMongodbOptions(options));
}

class MongodbSource extends PolledSource {
  readonly kind = 'mongodb';
  readonly tagPrefix = TAGS.all;
  readonly #driver: Driver;
  /** Private, so that inspecting a source does not show its password. */
  readonly #settings: MongodbSettings;
  #unsubscribe: (() => void) | undefined;

  constructor(driver: Driver, settings: MongodbSettings) {
    super();
    this.#driver = driver;
    this.#settings = settings;
  }

  override close(): Promise<void> {
    this.#unsubscribe?.();
    return super.close();
  }

  protected follow(host: SourceHost): Poller {
    const driver = this.#driver;
    const loaded = loadedDrivers().find(
      (it) => (it.driver as Driver).MongoClient === driver.MongoClient,
    );
    if (loaded) hookDriver(driver, loaded.internals);
    else this.hookedAt = Infinity;
    const connection = new Connection(driver, this.#settings, (client) =>
      this.#hookBundled(client),
    );
    const follower = new Follower(connection, host, copies.watch(host));
    this.#unsubscribe = subscribers.add(this, new ReadTracker(follower), new OwnWrites(follower));
    return follower.poller;
  }

  /** The classes of a driver that is bundled show only in a client that has connected. */
  #hookBundled(client: Client): void {
    if (this.hookedAt < Infinity) return;
    const internals = internalsOf(client);
    if (!internals) throw unsupported('mongodb', 'client.topology');
    hookDriver(this.#driver, internals);
    this.hookedAt = performance.now();
  }
}
