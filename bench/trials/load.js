import { quantile } from '../harness/statistics.js';
import { watchCpu } from '../harness/usage.js';
import { payloads, wrongReply } from '../payloads.js';

const latencies = new Float64Array(2 ** 20);

/** Runs `work`, which gives how many things it did, and tells their rate and the CPU of each. */
export async function timed(services, work) {
  const cpu = watchCpu([process.pid, ...services.map(({ pid }) => pid)]);
  const began = performance.now();
  const count = await work(began);
  const elapsed = performance.now() - began;
  return { count, rate: (count / elapsed) * 1000, cpu: cpu() / count };
}

/** Gives a function that keeps `inFlight` calls open for a time, dealt out over the services. */
export function loadOn(services, { inFlight = 1, payload = 'small' }) {
  const { make, matches } = payloads[payload]();
  let sent = 0;
  let first = 0;

  async function keepCalling(service, deadline) {
    // One reading of the clock ends a call and begins the next.
    for (let now = performance.now(); now < deadline;) {
      const id = sent++;
      const began = now;
      if (!matches(await service.echo(make(id)), id)) throw wrongReply(`call ${id}`);
      now = performance.now();
      latencies[(id - first) % latencies.length] = now - began;
    }
  }

  return async (ms) => {
    first = sent;
    const totals = await timed(services, async (began) => {
      const lane = (_, n) => keepCalling(services[n % services.length], began + ms);
      await Promise.all(Array.from({ length: inFlight }, lane));
      return sent - first;
    });
    const p99 = quantile(latencies.subarray(0, totals.count), 0.99) * 1000;
    return { ...totals, roundTrip: inFlight === 1 ? 1e6 / totals.rate : NaN, p99 };
  };
}

/** Makes one checked call, which shows that the service is up. */
export async function greet(service) {
  const { make, matches } = payloads.small();
  if (!matches(await service.echo(make(1)), 1)) throw wrongReply('the first call');
  return service;
}

export async function openMany(count, open) {
  const services = [];
  while (services.length < count) services.push(await greet(await open()));
  return services;
}

export async function closeAll(services) {
  await Promise.all(services.map((service) => service.close()));
}
