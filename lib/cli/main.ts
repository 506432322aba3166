#!/usr/bin/env node
import { messageOf } from '../errors';
import { cdnVcl } from './cdn-commands';
import { check } from './check';
import { postgresSql, postgresStatus } from './postgres-commands';
import { clear, invalidate, status } from './store-commands';
import { CliError, EXIT, HELP, parseCommandLine, type Result } from './usage';

const COMMANDS = {
  invalidate,
  clear,
  status,
  check,
  'postgres sql': postgresSql,
  'postgres status': postgresStatus,
  'cdn vcl': cdnVcl,
};

async function run(args: string[]): Promise<Result> {
  const line = parseCommandLine(args);
  if (line === 'help') return { text: HELP, data: { help: HELP } };
  if (line !== 'version') return COMMANDS[line.command](line);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- it is outside the source tree
  const { version } = require('../../package.json') as { version: string };
  return { text: version, data: { version } };
}

/** Exits once the output is flushed, even if a Redis client still has timers. */
function end(stream: NodeJS.WriteStream, text: string, code: number): void {
  stream.on('error', () => process.exit(code)).write(`${text}\n`, () => process.exit(code));
}

const args = process.argv.slice(2);
const options = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
const wantsJson = options.includes('--json');

run(args).then(
  ({ text, data, code = EXIT.done }) =>
    end(process.stdout, wantsJson ? JSON.stringify(data) : text, code),
  (error: unknown) => {
    const code = error instanceof CliError ? error.exitCode : EXIT.failed;
    const message = messageOf(error).replace(/\s*\n\s*/g, ' ');
    if (!wantsJson) return end(process.stderr, `tagstamp: ${message}`, code);
    process.stderr.write(`tagstamp: ${message}\n`);
    end(process.stdout, JSON.stringify({ error: message }), code);
  },
);
