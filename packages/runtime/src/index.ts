/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export { type Capabilities, type ErrorCode, IpcmError, type Protocol } from '@ipcm/protocol-base';

export type { Bus, BusEvents } from './bus/bus.ts';
export type { Client, ClientEvents } from './bus/client.ts';
export { type BusOrInfo, connect, localClients, reconnect } from './bus/connect.ts';
export type { DeadLetter } from './bus/dead-letter-office.ts';
export type { BusInspection, Inspection, RunningHandler } from './bus/inspection.ts';
export type { Message } from './bus/message.ts';
export type { PeerDelta } from './bus/peer-changes.ts';
export { type ProtocolChoice, setDefaultProtocol, viable } from './bus/protocols.ts';
export type { Credentials } from './bus/site.ts';
export { type BusOptions, spawnBus } from './bus/spawn-bus.ts';
export type { Stats } from './bus/statistics.ts';

export { attach, type AttachOptions } from './calls/attach.ts';
export type { HandleEvents } from './calls/contact-point.ts';
export type { Handle, Peer } from './calls/handle.ts';
export type { RequestResponse } from './calls/responses.ts';
export type { CallSettings, UnknownService } from './calls/types.ts';

export { type ClassOptions, registerClass } from './codec/classes.ts';
export { PublicError } from './codec/public-error.ts';
export type { Serializer } from './codec/serializers.ts';

export type { Exit, ExitReason } from './platform/exit.ts';
export { pidIsRunning } from './platform/identity.ts';
export { isMain } from './platform/modules.ts';

export type { ServiceContext } from './service/context.ts';
export type { Activity, Callbacks, HookLists, ServiceHooks } from './service/hooks.ts';
export type { Pool, PoolOptions, ServiceWorker, WorkerOptions } from './service/offspring.ts';
export type { DeferredReply, RequestContext } from './service/request.ts';
export { Service, type ServiceClass } from './service/service.ts';
export type {
  ExecSettings,
  Placement,
  Restart,
  ServiceLocation,
  ServiceOptions,
} from './service/settings.ts';
export type {
  ChildSpec,
  Strategy,
  Supervisor,
  SupervisorEvents,
  SupervisorOptions,
} from './service/tree-types.ts';

export { child, start, supervise, supervisor } from './supervision/api.ts';
export type { StartOptions } from './supervision/blueprint.ts';
