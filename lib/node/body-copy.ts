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
  add(chunk: Chunk, encoding: BufferEncoding | undefined): boolean {
    if (this.#length + Buffer.byteLength(chunk, encoding) > this.limit) return false;
    // A copy also of bytes: the handler may fill its buffer anew once it is written.
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : Buffer.from(chunk);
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

/** The chunks in memory of their own: a slice of Node's pool would keep all 8 KB alive. */
export function joined(chunks: readonly Buffer[]): Buffer {
  const whole = Buffer.allocUnsafeSlow(chunks.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const chunk of chunks) offset += chunk.copy(whole, offset);
  return whole;
}
