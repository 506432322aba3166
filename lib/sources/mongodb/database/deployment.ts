import type { Hello } from '../driver';

/** Counts the changes to what a checkpoint and the tags mean. Entries of another format are not served. */
const FORMAT = 1;

/** That of MongoDB 6.0. */
const LEAST_WIRE_VERSION = 17;

/** The servers that a source follows, as their primary has described them. */
export class Deployment {
  /** A rollback emits no event, and follows an election or a restart. Both change this. */
  readonly version: string;

  /** Throws if the deployment cannot be followed. */
  constructor(
    readonly hello: Hello,
    database: string,
    ownWritesOnly: boolean,
  ) {
    const problem = problemOf(hello, ownWritesOnly);
    if (problem) throw new Error(problem);
    this.version = `mongodb ${FORMAT} ${database} ${processOf(hello)} ${hello.electionId?.toString() ?? 'standalone'}`;
  }

  get isStandalone(): boolean {
    return this.hello.setName === undefined;
  }

  /** `hello` is what a server has said to one of the application's connections. */
  roleOf(hello: Hello): 'primary' | 'member' | 'stranger' {
    if (processOf(hello) === processOf(this.hello)) return 'primary';
    const { setName, hosts = [], passives = [] } = this.hello;
    const isKnown = hello.hosts?.some((host) => hosts.includes(host) || passives.includes(host));
    return isKnown && hello.setName === setName ? 'member' : 'stranger';
  }
}

function processOf({ topologyVersion }: Hello): string {
  return String(topologyVersion?.processId.toString());
}

function problemOf(hello: Hello, ownWritesOnly: boolean): string | undefined {
  if (hello.msg === 'isdbgrid')
    return 'It is a sharded cluster, whose changes can take many seconds to be reported. Use a replica set, or write tags by hand';
  if (hello.maxWireVersion < LEAST_WIRE_VERSION || !hello.topologyVersion)
    return 'The source needs MongoDB 6.0 or later itself, and not a database that only speaks its protocol';
  if (!hello.isWritablePrimary)
    return 'The connection must lead to the primary of a replica set that has been initiated';
  if (hello.setName !== undefined || ownWritesOnly) return undefined;
  return 'It is a standalone server, which reports no changes. Make it a replica set of one member: start it with --replSet rs0, and run rs.initiate(). Or set ownWritesOnly: true, if every writer has the source and the same store';
}
