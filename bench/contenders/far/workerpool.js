import workerpool from 'workerpool';

workerpool.worker({ echo: (value) => value, pid: () => process.pid });
