import { isIP } from 'node:net';
import { vclFor, type VclSettings } from '../cdn/vcl';
import { show } from '../errors';
import { isFieldName } from '../http/fields';
import { CliError, type CommandLine, type Result } from './usage';

export function cdnVcl(line: CommandLine): Result {
  const vcl = vclFor({
    backend: parseBackend(line.backend),
    allowed: (line.allow ?? []).map(parseNetwork),
    cookies: {
      ignore: checkCookies('--ignore-cookie', line['ignore-cookie']),
      only: checkCookies('--only-cookie', line['only-cookie']),
    },
  });
  return { text: vcl, data: { vcl } };
}

function parseBackend(text: string | undefined): VclSettings['backend'] {
  const [, name, address = '', digits] = /^(?:([\w.-]+)|\[(.+)\]):(\d+)$/.exec(text ?? '') ?? [];
  const [host, port] = [isIP(address) === 6 ? `[${address}]` : name, Number(digits)];
  if (host && port >= 1 && port <= 65_535) return { host, port };
  const problem = text === undefined ? 'cdn vcl needs --backend.' : `--backend is ${show(text)}.`;
  throw new CliError(`${problem} Give the application's host and port, such as 127.0.0.1:3000.`);
}

function parseNetwork(text: string): VclSettings['allowed'][number] {
  const [, address = '', digits] = /^([\da-f.:]+)(?:\/(\d+))?$/i.exec(text) ?? [];
  const [family, bits] = [isIP(address), digits === undefined ? undefined : Number(digits)];
  if (family !== 0 && (bits ?? 0) <= (family === 4 ? 32 : 128)) return { address, bits };
  throw new CliError(
    `--allow is ${show(text)}. Give an address or a network, such as 10.0.0.0/8, once for each.`,
  );
}

function checkCookies(option: string, names: readonly string[] = []): readonly string[] {
  const wrong = names.find((name) => !isFieldName(name));
  if (wrong === undefined) return names;
  throw new CliError(`${option} is ${show(wrong)}. Give one cookie's name, such as '_ga*'.`);
}
