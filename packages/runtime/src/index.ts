/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

import './entry/bundled.ts';

export { type Capabilities, type ErrorCode, IpcmError, type Protocol } from '@ipcm/protocol-base';

export type { Bus, BusEvents } from './bus/api/bus.ts';
export type { Client, ClientEvents } from './bus/api/client.ts';
export { type BusOrInfo, connect, localClients, reconnect } from './bus/api/connect.ts';
export type { DeadLetter } from './bus/api/dead-letters.ts';
export type { BusInspection, Inspection, RunningHandler } from './bus/control/inspection.ts';
export type { Message } from './bus/api/message.ts';
export type { PeerDelta } from './bus/names/peer-changes.ts';
export { type ProtocolChoice, setDefaultProtocol, viable } from './bus/protocols.ts';
export type { Credentials } from './bus/bus-context.ts';
export { type BusOptions, spawnBus } from './bus/api/spawn-bus.ts';
export type { Stats } from './bus/statistics.ts';

export { attach, type AttachOptions } from './calls/attach.ts';
export type { HandleEvents } from './calls/handle-state.ts';
export type { EntityHandle, Handle, Peer } from './calls/handle.ts';
export { callback } from './calls/references/callback.ts';
export type { RequestResponse } from './calls/responses.ts';
export type { Callback, CallSettings, Subscription, UnknownService } from './calls/types.ts';

export { type ClassOptions, registerClass } from './codec/classes.ts';
export { PublicError } from './codec/public-error.ts';
export type { Serializer } from './codec/serializers.ts';

export {
  Entity,
  type EntityContext,
  type EntityTimers,
  type TimerSchedule,
} from './entity/entity.ts';

export type { Exit, ExitReason } from './platform/exit.ts';
export { pidIsRunning } from './platform/identity.ts';
export { isMain } from './platform/modules.ts';

export type { ServiceContext } from './service/context.ts';
export type { Activity, Callbacks, HookLists, ServiceHooks } from './service/hooks.ts';
export type { Pool, PoolOptions, ServiceWorker, WorkerOptions } from './service/starter-types.ts';
export type { DeferredReply, RequestContext } from './service/request.ts';
export { Service, type ServiceClass } from './service/service.ts';
export type {
  ExecSettings,
  Placement,
  Restart,
  ServiceLocation,
  ServiceOptions,
  StoreChoice,
} from './service/settings.ts';
export type {
  ChildSpec,
  Strategy,
  Supervisor,
  SupervisorEvents,
  SupervisorOptions,
} from './service/tree-types.ts';

export { child, start, supervise, supervisor } from './supervision/api.ts';
export type { StartOptions } from './supervision/service-config.ts';
