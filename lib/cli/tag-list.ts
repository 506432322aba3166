// A list of tags, one a line, as editors, Windows and spreadsheets save it.
import { asUsageError, CliError } from './usage';

interface TagList {
  tags: string[];
  /** The lines before `cellOf`, in case they were the tags. Invalidating too much is harmless. */
  otherReadings: string[];
}

export function parseTagList(bytes: Buffer, encoding: string | undefined): TagList {
  const lines = decode(bytes, encoding).split(/\r\n|\r|\n/);
  const list: TagList = { tags: [], otherReadings: [] };
  for (const [index, raw] of lines.entries()) {
    // Concatenated files each start with a BOM. DOS ends a file with Ctrl-Z.
    const line = raw.replace(/^\ufeff/, '').replace('\x1a', '');
    const tag = cellOf(line);
    refuseUnreadable(tag, index + 1);
    if (tag === '') continue;
    list.tags.push(tag);
    list.otherReadings.push(...[line, line.trim()].filter((it) => it !== tag));
  }
  return list;
}

/** Strips surrounding spaces, trailing empty cells and CSV quotes. */
function cellOf(line: string): string {
  let end = line.length;
  while (end > 0 && /[\s,;]/.test(line.charAt(end - 1))) end -= 1;
  const cell = line.slice(0, end).trim();
  return /^".*"$/.test(cell) ? cell.slice(1, -1).replaceAll('""', '"') : cell;
}

function refuseUnreadable(tag: string, line: number): void {
  const where = `Line ${line} of standard input`;
  if (/[\ufffd\0]/.test(tag)) {
    throw new CliError(
      `${where} is not UTF-8 or UTF-16 text. Save it as such, or name its encoding, as in --encoding windows-1252.`,
    );
  }
  if (tag.includes('\t')) throw new CliError(`${where} has several columns. Give one tag a line.`);
}

function decode(bytes: Buffer, encoding: string | undefined): string {
  const name = markedEncoding(bytes) ?? encoding ?? guessed(bytes);
  return asUsageError(() => new TextDecoder(name)).decode(bytes);
}

function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 3);
  if (start === 'efbbbf') return 'utf-8';
  return { fffe: 'utf-16le', feff: 'utf-16be' }[start.slice(0, 4)];
}

/** UTF-8 text has no zero byte. In UTF-16, every ASCII character has one, line ends included. */
function guessed(bytes: Buffer): string {
  if (!bytes.includes(0)) return 'utf-8';
  const zerosAt = (parity: number): number =>
    bytes.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  return zerosAt(1) >= zerosAt(0) ? 'utf-16le' : 'utf-16be';
}
