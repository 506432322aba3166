/** In seconds, from a round trip on loopback to well past the default `timeout`. */
const BOUNDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];

export class Histogram {
  sum = 0;
  /** Cumulative, as in Prometheus. */
  readonly buckets = [...BOUNDS, Infinity].map((bound) => ({ bound, count: 0 }));

  observe(seconds: number): void {
    this.sum += seconds;
    for (const bucket of this.buckets) if (seconds <= bucket.bound) bucket.count += 1;
  }
}
