// Makes two memory stores in a cluster's primary, and two in its one worker.
const cluster = require('node:cluster');
const { createCache, memoryStore } = require('tagstamp');

createCache();
memoryStore();
if (cluster.isPrimary) cluster.fork();
else cluster.worker.disconnect();
