// What every run needs: processes and requests on loopback, and an end.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { fileURLToPath } from 'node:url';
import findRedis from '../../__tests__/support/redis/find-redis.js';
import { launch } from '../../__tests__/support/processes.js';

/** Ends the run, and with it the processes that it has started, after so many seconds at most. */
export function stopWithin(seconds) {
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  setTimeout(() => {
    console.error(`The run did not end within ${seconds} s.`);
    process.exit(1);
  }, seconds * 1000).unref();
}

export function requireRedis() {
  findRedis();
  if (process.env.TEST_REDIS_SERVER === 'null') process.exit(1);
}

/** Starts a script that calls `announce`. It gets `settings` as JSON in its first argument. */
export async function startServer(url, settings, { command = [process.execPath] } = {}) {
  const [program, ...flags] = command;
  const args = [...flags, fileURLToPath(url), JSON.stringify(settings)];
  const server = await launch(program, args, { ready: /port \d+\./ });
  return { ...server, port: Number(/port (\d+)/.exec(server.output)[1]) };
}

/** Has a server listen on loopback for as long as the process that started this one lives. */
export function announce(server, port = 0) {
  server.keepAliveTimeout = 0;
  server.listen(port, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
  process.stdin.resume().on('end', () => process.exit());
}

/** How long a process has run on a core, in milliseconds. */
export const cpuTimeOf = (pid) => parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8')) / 1e6;

const agent = new http.Agent({ keepAlive: true });

export function request({ port }, path, { method = 'GET', headers, body } = {}) {
  return new Promise((resolve, reject) => {
    const options = {
      host: '127.0.0.1',
      port,
      path,
      method,
      headers,
      agent,
      maxHeaderSize: 2 ** 16,
    };
    const req = http.request(options, (res) => {
      const chunks = [];
      res.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
      res.on('end', () =>
        resolve({ status: res.statusCode, headers: res.headers, body: Buffer.concat(chunks) }),
      );
    });
    req.on('error', reject).end(body);
  });
}
