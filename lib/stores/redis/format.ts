import { isHeaderEdit } from '../../http/header-edits';
import { isEntry, type Entry, type Variants } from '../store';

const VERSION = 1;

/** One byte for the version, then four each for the lengths of the JSON and of the body. */
const PREAMBLE = 9;

export function encode(held: Entry | Variants): Buffer {
  const body = isEntry(held) ? held.body : Buffer.alloc(0);
  const json = Buffer.from(JSON.stringify({ ...held, body: undefined }));
  const preamble = Buffer.alloc(PREAMBLE, VERSION);
  preamble.writeUInt32BE(json.length, 1);
  preamble.writeUInt32BE(body.length, 5);
  return Buffer.concat([preamble, json, body]);
}

/** Returns nothing for bytes that are damaged or of another version, which makes them a miss. */
export function decode(bytes: Buffer): Entry | Variants | undefined {
  if (bytes.length < PREAMBLE || bytes[0] !== VERSION) return undefined;
  const bodyStart = PREAMBLE + bytes.readUInt32BE(1);
  if (bodyStart + bytes.readUInt32BE(5) !== bytes.length) return undefined;

  const fields = parse(bytes.toString('utf8', PREAMBLE, bodyStart));
  if (!fields || !isStrings(fields.vary)) return undefined;
  if (fields.status === undefined) return { vary: fields.vary };
  return isWhole(fields) ? ({ ...fields, body: bytes.subarray(bodyStart) } as Entry) : undefined;
}

function parse(json: string): Partial<Entry> | null {
  try {
    return JSON.parse(json) as Partial<Entry> | null;
  } catch {
    return null;
  }
}

function isWhole(entry: Partial<Entry>): boolean {
  const { status, checksum, bornAt, expiresAt, headers } = entry;
  return (
    [status, checksum?.epoch, checksum?.stamp, bornAt, expiresAt].every(Number.isFinite) &&
    typeof entry.isPublic === 'boolean' &&
    isStrings(entry.tags) &&
    Array.isArray(headers) &&
    headers.every(isHeaderEdit)
  );
}

function isStrings(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}
