import type { Chunk } from './response';

/** A copy of a body as it is written, up to a limit. */
export class BodyCopy {
  #chunks: Buffer[] = [];
  #length = 0;

  constructor(readonly limit: number) {}

  get length(): number {
    return this.#length;
  }

  /** Returns false, and copies nothing, where the chunk would pass the limit. */
  add(chunk: Chunk, encoding: BufferEncoding | undefined, isLast = false): boolean {
    const length = Buffer.byteLength(chunk, encoding);
    if (this.#length + length > this.limit) return false;
    // A body that comes in one piece goes straight to memory of its own.
    const room =
      isLast && this.#length === 0 ? Buffer.allocUnsafeSlow(length) : Buffer.allocUnsafe(length);
    const bytes = copyInto(room, chunk, encoding);
    this.#chunks.push(bytes);
    this.#length += bytes.length;
    return true;
  }

  join(): Buffer {
    const [only] = this.#chunks;
    const isWhole = this.#chunks.length === 1 && only?.length === only?.buffer.byteLength;
    return only && isWhole ? only : joined(this.#chunks);
  }

  release(): void {
    this.#chunks = [];
  }
}

/** Bytes are copied too: the handler may fill its buffer anew once it is written. */
function copyInto(room: Buffer, chunk: Chunk, encoding: BufferEncoding | undefined): Buffer {
  if (typeof chunk !== 'string') {
    room.set(
      Buffer.isBuffer(chunk) ? chunk : new Uint8Array(chunk.buffer, chunk.byteOffset, room.length),
    );
    return room;
  }
  // In Base64 and hexadecimal, text may hold fewer bytes than its length suggests.
  const written = room.write(chunk, encoding);
  return written < room.length ? room.subarray(0, written) : room;
}

/** The chunks in memory of their own: a slice of Node's pool would keep all 8 KB alive. */
export function joined(chunks: readonly Buffer[]): Buffer {
  const whole = Buffer.allocUnsafeSlow(chunks.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const chunk of chunks) offset += chunk.copy(whole, offset);
  return whole;
}
