export const EXIT = { done: 0, failed: 1, misused: 2, noCache: 3 } as const;

/** A command's output. `--json` prints `data` instead of `text`. */
export interface Result {
  text: string;
  data: object;
  code?: number;
}

export class CliError extends Error {
  constructor(
    message: string,
    readonly exitCode: number = EXIT.misused,
  ) {
    super(message);
  }
}

/** Escapes control characters, which untrusted text could use to control the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (it) => `\\x${it.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
