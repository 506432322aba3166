import { isPlainObject } from '../../config/check';
import { CODINGS, type Coding } from '../../http/codings';
import { isFieldValue } from '../../http/fields';
import { isAssumption, isHeaderEdit } from '../../http/header-edits';
import { CONDITIONS } from '../../http/validation';
import { joined } from '../../node/body-copy';
import { tried } from '../../util';
import { ESCAPE_NAMES, type Entry, type Slot, type Variants } from '../store';

const VERSION = 1;

/** One byte for the version, then four each for the lengths of the JSON and of all that follows. */
const PREAMBLE = 9;

/** An entry's JSON. `codings` has the lengths of the compressed forms after the body. */
type Fields = Omit<Entry, 'body' | 'codings'> & { codings?: [Coding, number][] };

export function encode(stored: Entry | Variants): Buffer {
  const { body = Buffer.alloc(0), codings }: Partial<Entry> = stored;
  const forms = Object.entries(codings ?? {});
  const lengths = codings && forms.map(([coding, form]) => [coding, form.length]);
  const json = Buffer.from(JSON.stringify({ ...stored, body: undefined, codings: lengths }));

  const bytes = Buffer.concat([Buffer.alloc(PREAMBLE), json, body, ...forms.map(([, it]) => it)]);
  bytes.writeUInt8(VERSION, 0);
  bytes.writeUInt32BE(json.length, 1);
  bytes.writeUInt32BE(bytes.length - PREAMBLE - json.length, 5);
  return bytes;
}

/** Returns `undefined`, a miss, for corrupt bytes or another format version. */
export function decode(bytes: Buffer): Entry | Variants | undefined {
  if (bytes.length < PREAMBLE || bytes[0] !== VERSION) return undefined;
  const bodyStart = PREAMBLE + bytes.readUInt32BE(1);
  if (bodyStart + bytes.readUInt32BE(5) !== bytes.length) return undefined;

  const json = bytes.toString('utf8', PREAMBLE, bodyStart);
  const fields = tried(() => JSON.parse(json) as Partial<Fields> | null);
  if (!fields || !isStrings(fields.vary)) return undefined;
  if (fields.status === undefined) return { vary: fields.vary, checksum: fields.checksum };
  return isValidEntry(fields) ? withBodies(fields, joined([bytes.subarray(bodyStart)])) : undefined;
}

function withBodies({ codings, ...fields }: Fields, bytes: Buffer): Entry | undefined {
  if (!codings) return { ...fields, body: bytes };
  let offset = codings.reduce((rest, [, length]) => rest - length, bytes.length);
  if (offset < 0) return undefined;
  const body = bytes.subarray(0, offset);
  const forms = codings.map(([name, size]) => [name, bytes.subarray(offset, (offset += size))]);
  return { ...fields, body, codings: Object.fromEntries(forms) as Entry['codings'] };
}

/** An entry that passes can be sent without throwing. */
function isValidEntry(entry: Partial<Fields>): entry is Fields {
  const { status = 0, checksum, bornAt, expiresAt, keptUntil, headers, codings = [] } = entry;
  const times = [bornAt, expiresAt, keptUntil, entry.staleWhileRevalidate, entry.staleIfError];
  const texts = [entry.statusMessage, entry.etag, entry.form];
  return (
    Number.isInteger(status) &&
    status >= 200 &&
    status <= 999 &&
    [checksum?.epoch, checksum?.stamp, ...times].every(Number.isFinite) &&
    texts.every((text) => text === undefined || isFieldValue(text)) &&
    (entry.conditions === undefined || isConditions(entry.conditions)) &&
    typeof entry.isPublic === 'boolean' &&
    isStrings(entry.tags) &&
    typeof (entry.route ?? '') === 'string' &&
    isStrings(entry.sourceVersions ?? []) &&
    isListOf(headers, isHeaderEdit) &&
    (entry.assumes === undefined || isListOf(entry.assumes, isAssumption)) &&
    (entry.slots === undefined || isListOf(entry.slots, isSlot)) &&
    isListOf(codings, isCodingLength)
  );
}

function isConditions(value: unknown): boolean {
  const isCondition = ([name, text]: [string, unknown]): boolean =>
    CONDITIONS.some((known) => known === name) && isFieldValue(text);
  return isPlainObject(value) && Object.entries(value).every(isCondition);
}

function isCodingLength(value: unknown): boolean {
  const [coding, length] = (Array.isArray(value) ? value : []) as [Coding, number];
  return CODINGS.includes(coding) && Number.isInteger(length) && length >= 0;
}

function isSlot(value: unknown): boolean {
  const [offset, name, args, options] = (Array.isArray(value) ? value : []) as Partial<Slot>;
  const isKnown = options === undefined || ESCAPE_NAMES.includes({ ...options }.escape);
  return Number.isInteger(offset) && isStrings([name, args ?? '']) && isKnown;
}

function isStrings(value: unknown): value is string[] {
  return isListOf(value, (item) => typeof item === 'string');
}

function isListOf(value: unknown, isItem: (item: unknown) => boolean): boolean {
  return Array.isArray(value) && value.every(isItem);
}
