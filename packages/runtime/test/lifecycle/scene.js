import { attach, child } from '@ipcm/runtime';
import { eventually } from '../support/outcomes.js';
import { useStage } from '../support/stage.js';
import { Subject } from './subject.js';

/** A stage with a bus, on which each `Subject` is inline unless it says otherwise. */
export function useScene(protocol) {
  const stage = useStage({ runIn: 'inline' });
  const optionsOf = ({ quirks, ...options } = {}) => ({ ...options, args: [stage.folder, quirks] });
  const scene = {
    stage,
    start: (name, options) => stage.start(Subject, { bus: scene.bus, name, ...optionsOf(options) }),
    child: (options) => child(Subject, { runIn: 'inline', ...optionsOf(options) }),
    supervise: (options) => stage.supervise({ bus: scene.bus, ...options }),
    attach: (name, options) => attach(scene.bus, name, options),
    open: (gate) => stage.write(gate, ''),
    lines: (pattern = /./) => stage.lines().filter((line) => pattern.test(line)),
    /** Waits until the journal has this line, so many times. */
    line: (wanted, times = 1) =>
      eventually(() => stage.lines().filter((line) => line === wanted).length >= times),
  };
  beforeEach(async () => {
    const route = protocol === 'sqlite' ? stage.path('store') : undefined;
    scene.bus = await stage.bus({ protocol, route });
  });
  return scene;
}

/** Registers the same tests on a volatile and on a durable protocol. */
export function onEachProtocol(title, define) {
  for (const protocol of ['unix-socket', 'sqlite'])
    describe(`${title} (${protocol})`, () => define(useScene(protocol), protocol === 'sqlite'));
}

export const nextRestart = (handle) => new Promise((resolve) => handle.once('restart', resolve));
