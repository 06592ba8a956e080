// Performs one history, in a process of its own, which must then end by itself.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { userContext } from './actor.js';
import { Application } from './application.js';
import { audit, auditStore } from './audit.js';
import { History } from './history.js';
import { Journal } from './journal.js';
import { TIMEOUT_MS } from './plan.js';
import { EXCLUSIVE, LINGERING, STEPS, TARGETS } from './steps.js';
import { waitUntil } from './waiting.js';

const folder = process.argv[2];
const { system, run } = JSON.parse(readFileSync(join(folder, 'input.json'), 'utf8'));
const journal = new Journal(join(folder, 'journal'));
const app = new Application(system, journal);
const { plan } = app;
const leave = new AbortController();
const leaving = { signal: leave.signal, whenAborted: once(leave.signal, 'abort') };
const history = () => new History(system, journal.read());

// Before Node 24, each async context that is switched on marks every promise.
const marksOnPromises = () => Object.getOwnPropertySymbols(Promise.resolve()).length;

/** Only calls that run down the list of services may hold a mailbox, or some would wait in a cycle. */
function resolved(work, service) {
  const chain = [[work, plan.actors.indexOf(service)]];
  for (let { relay } = work; relay; { relay } = relay.work)
    chain.push([relay.work, relay.to % plan.actors.length]);
  const turnsBack = chain.some(([, index], hop) => hop > 0 && index >= chain[hop - 1][1]);
  const link = (hop) => ({
    ...chain[hop][0],
    defers: chain[hop][0].defers || turnsBack,
    relay: chain[hop + 1] && { to: plan.actors[chain[hop + 1][1]].name, work: link(hop + 1) },
  });
  return link(0);
}

async function toolsFor(service, { isAttached, key, hasMeta }) {
  const sender = await app.senderTo(service.name, isAttached);
  if (!sender) return undefined;
  const { from, era } = sender;
  const meta = hasMeta ? { step: app.nextId('meta') } : undefined;
  const ask = (kind, send, fields) => {
    const id = app.nextId(kind);
    const about = { id, kind, from, to: service.name, key, meta, era: app.era, senderEra: era };
    return journal.track({ ...about, ...fields }, () => send(id));
  };
  return { app, service, ask, leaving, handle: sender.handle.with({ key, meta }) };
}

async function performSteps() {
  const [brief, lingering] = [[], []];
  let last;
  for (const step of run) {
    const fit = plan.services.filter(
      (service) => TARGETS[step.kind]?.(service, app) ?? !service.entity,
    );
    const aimedAt = { same: last?.name, parent: last?.above.at(-1) }[step.aim];
    const service = fit.find(({ name }) => name === aimedAt) ?? fit[step.to % fit.length];
    const tools = service && (await toolsFor(service, step));
    if (!tools) continue;
    last = service;
    const work = step.work && resolved(step.work, service);
    const done = STEPS[step.kind]({ ...step, work }, tools);
    (LINGERING.includes(step.kind) ? lingering : brief).push(done);
    if (EXCLUSIVE.includes(step.kind)) await done;
    else if (step.patience > 0) await Promise.race([done, sleep(step.patience)]);
  }
  await Promise.all(brief);
  leave.abort();
  await Promise.all(lingering);
}

async function probeSurvivors() {
  for (const service of history().survivors) {
    await waitUntil(async () => {
      const tools = await toolsFor(service, {});
      const probe = (id) =>
        service.entity ? tools.handle.get(id).call.entries() : tools.handle.call.echo(id, 0);
      return (await tools?.ask('probe', probe))?.ok;
    });
    const sender = service.entity && (await app.senderTo(service.name));
    if (sender) await audit(app, sender.handle, history());
  }
}

async function awaitStoredMail() {
  const noteDeadLetters = async () => {
    const letters = await app.bus.deadLetters();
    if (letters.length > 0) journal.write('dead letters', { text: JSON.stringify(letters) });
  };
  await noteDeadLetters();
  if (history().unfinishedMail.length === 0) return;
  await app.start();
  await waitUntil(async () => (await noteDeadLetters(), history().unfinishedMail.length === 0));
  await app.stop();
}

userContext.run('switched on', () => {});
const marks = marksOnPromises();
await app.open(folder);
await performSteps();
await probeSurvivors();
await waitUntil(() => history().unfreed.length + history().undisturbedWork.length === 0);
journal.write('quiet');
await app.stop();
if (plan.isDurable) await awaitStoredMail();
for (const entity of plan.entities) await auditStore(app, entity, history());
for (const name of app.attachedNames) await app.closeHandle(name);
await app.bus.shutdown();
await Promise.race([Promise.all(app.listening), sleep(TIMEOUT_MS / 2, undefined, { ref: false })]);
journal.write('over', { marks: marksOnPromises() - marks });
