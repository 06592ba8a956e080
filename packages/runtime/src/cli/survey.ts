import { type BusInspection, inspectBus } from '../bus/control/inspection.ts';
import { type BusFlags, labelOf, onBuses } from './buses.ts';

/** What is on one bus. `--json` prints these. */
export interface Survey extends BusInspection {
  readonly id: string | undefined;
  readonly label: string;
  readonly info: string;
}

export function survey(flags: BusFlags, onSkip?: (why: string) => void): Promise<Survey[]> {
  return onBuses(
    flags,
    async (endpoint, bus) => ({
      id: bus.id,
      label: labelOf(bus),
      info: bus.info,
      ...(await inspectBus(endpoint)),
    }),
    onSkip,
  );
}
