const { once } = require('node:events');
const http = require('node:http');

/** Stands between the application and a Varnish server's port, to note its purges and to refuse them. */
async function startGate() {
  const agent = new http.Agent({ keepAlive: true });
  const gate = { port: undefined, isRefusing: false, isSwallowing: false, refused: 0, purges: [] };
  const server = http.createServer((req, res) => {
    if (gate.isRefusing || !gate.port) {
      // In turn, an error and a broken connection.
      return gate.refused++ % 2 ? req.socket.destroy() : res.writeHead(503).end();
    }
    if (gate.isSwallowing) return res.end();
    const { method, headers } = req;
    gate.purges.push(headers.xkey.split(' '));
    http
      .request({ host: '127.0.0.1', port: gate.port, method, headers, agent }, (answer) => {
        answer.pipe(res.writeHead(answer.statusCode, answer.headers));
      })
      .on('error', () => res.destroy())
      .end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(gate, {
    url: `http://127.0.0.1:${server.address().port}`,
    stop() {
      agent.destroy();
      server.close().closeAllConnections();
    },
  });
}

module.exports = { startGate };
