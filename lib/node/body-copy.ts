import type { Chunk } from './response';

/** A copy of a body as it is written, up to a limit. */
export class BodyCopy {
  #chunks: Buffer[] = [];
  #length = 0;

  constructor(readonly limit: number) {}

  /** Returns false, and copies nothing, where the chunk would pass the limit. */
  add(chunk: Chunk, encoding: BufferEncoding | undefined, isLast = false): boolean {
    const length = Buffer.byteLength(chunk, encoding);
    if (this.#length + length > this.limit) return false;
    // Allocate a single-chunk body outside Node's pool, so that `join` need not copy it.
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

/** Copies Buffers too: the handler may reuse its buffer after the write. */
function copyInto(room: Buffer, chunk: Chunk, encoding: BufferEncoding | undefined): Buffer {
  if (typeof chunk !== 'string') {
    room.set(
      Buffer.isBuffer(chunk) ? chunk : new Uint8Array(chunk.buffer, chunk.byteOffset, room.length),
    );
    return room;
  }
  // For Base64 and hex, `byteLength` can overestimate.
  const written = room.write(chunk, encoding);
  return written < room.length ? room.subarray(0, written) : room;
}

/** Concatenates outside Node's Buffer pool: a pooled slice would keep all 8 KB alive. */
export function joined(chunks: readonly Buffer[]): Buffer {
  const whole = Buffer.allocUnsafeSlow(chunks.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const chunk of chunks) offset += chunk.copy(whole, offset);
  return whole;
}
