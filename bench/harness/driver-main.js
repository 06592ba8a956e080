import { inspect } from 'node:util';

let trial;

const steps = {
  async prepare({ contender, work }) {
    const { open } = await import(`../contenders/${contender.module}.js`);
    const { prepare } = await import(`../trials/${work.trial}.js`);
    trial = await prepare({ ...work, contender, open: (more) => open({ ...contender, ...more }) });
  },
  round: (ms) => trial.round(ms),
  close: () => trial.close?.(),
};

process.on('disconnect', () => process.exit());
process.on('message', async ({ step, argument }) => {
  try {
    process.send({ value: await steps[step](argument) });
  } catch (error) {
    process.send({ error: inspect(error) });
  }
});
