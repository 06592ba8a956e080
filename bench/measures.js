/** What a trial may report, in the order of a table's columns. Less is better, unless it says so. */
export const measures = {
  rate: { label: 'rate', unit: '/s', moreIsBetter: true },
  roundTrip: { label: 'round trip', unit: 'µs' },
  p99: { label: 'p99', unit: 'µs' },
  cpu: { label: 'CPU each', unit: 'µs' },
  start: { label: 'first reply', unit: 'ms' },
  startEach: { label: 'one more start', unit: 'ms' },
  elapsed: { label: 'time', unit: 'ms' },
  idleCpu: { label: 'idle CPU', unit: '%' },
  callerIdleCpu: { label: "caller's idle CPU", unit: '%' },
  resident: { label: 'resident', unit: 'MiB' },
  residentEach: { label: 'resident each', unit: 'MiB' },
  callerGrowth: { label: 'caller over idle', unit: 'MiB' },
  serviceGrowth: { label: 'service over idle', unit: 'MiB' },
  callerPeak: { label: "caller's peak", unit: 'MiB' },
  servicePeak: { label: "service's peak", unit: 'MiB' },
};
