/** A copy of a body as it is written, up to a limit. */
export class BodyCopy {
  #chunks: Buffer[] = [];
  #length = 0;

  constructor(readonly limit: number) {}

  get length(): number {
    return this.#length;
  }

  /** Returns false, and copies nothing, where the chunk would pass the limit. */
  add(chunk: string | Uint8Array, encoding: BufferEncoding | undefined): boolean {
    if (this.#length + Buffer.byteLength(chunk, encoding) > this.limit) return false;
    // A copy also of bytes: the handler may fill its buffer anew once it is written.
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : Buffer.from(chunk);
    this.#chunks.push(bytes);
    this.#length += bytes.length;
    return true;
  }

  /** The whole body, in memory of its own: a slice of Node's pool would keep all 8 KB alive. */
  join(): Buffer {
    const body = Buffer.allocUnsafeSlow(this.#length);
    let offset = 0;
    for (const chunk of this.#chunks) offset += chunk.copy(body, offset);
    return body;
  }

  release(): void {
    this.#chunks = [];
  }
}
