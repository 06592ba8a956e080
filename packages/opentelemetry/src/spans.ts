import {
  type Attributes,
  context,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import type { HandlerMessage, WorkMessage } from './messages.ts';

/** A span that has begun, with what its metrics need. */
export interface OpenSpan {
  readonly span: Span;
  /** Those of its attributes that take few values. */
  readonly attributes: Attributes;
  readonly startedAt: number;
}

const hasNoReply = ({ kind }: WorkMessage): boolean => kind === 'cast' || kind === 'message';

function attributesOf({ kind, service }: WorkMessage, method: string): Attributes {
  return {
    'rpc.system.name': 'ipcm',
    'rpc.method': method,
    'ipcm.service': service,
    'ipcm.kind': kind,
  };
}

/** Starts the sender's span, and has the work carry its context. */
export function startSending(tracer: Tracer, work: WorkMessage): OpenSpan {
  const name = `${work.service}/${work.method}`;
  const attributes = attributesOf(work, name);
  const span = tracer.startSpan(name, {
    kind: hasNoReply(work) ? SpanKind.PRODUCER : SpanKind.CLIENT,
    attributes: { ...attributes, 'ipcm.request.id': work.id },
  });
  propagation.inject(trace.setSpan(context.active(), span), work.headers);
  return { span, attributes, startedAt: performance.now() };
}

/** Starts the handler's span, and makes it the active one in the handler. */
export function startHandling(tracer: Tracer, work: HandlerMessage): OpenSpan {
  const name = `${work.service}/${work.method}`;
  // A caller can make up any number of names, and each would be a series of its own.
  const attributes = attributesOf(work, work.exists ? name : '_OTHER');
  const parent = propagation.extract(ROOT_CONTEXT, work.headers);
  const options = {
    kind: hasNoReply(work) ? SpanKind.CONSUMER : SpanKind.SERVER,
    attributes: {
      ...attributes,
      'rpc.method_original': work.exists ? undefined : name,
      'ipcm.request.id': work.id,
      'ipcm.attempt': work.attempt,
      'ipcm.mailbox.wait': work.waited === undefined ? undefined : work.waited / 1000,
    },
  };
  const span = tracer.startSpan(work.exists ? name : 'ipcm', options, parent);
  const active = trace.setSpan(parent, span);
  work.wrap((run) => context.with(active, run));
  return { span, attributes, startedAt: performance.now() };
}

/** Gives the attributes for its metrics. Work that its caller has given up has not failed. */
export function end(
  { span, attributes }: OpenSpan,
  { ok, error, cancelled }: WorkMessage,
): Attributes {
  const type = ok || cancelled ? undefined : errorTypeOf(error);
  if (cancelled) span.setAttribute('ipcm.cancelled', true);
  if (type) {
    const message = error instanceof Error ? error.message : undefined;
    span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR, message });
    if (error instanceof Error) span.recordException(error);
  }
  span.end();
  return type ? { ...attributes, 'error.type': type } : attributes;
}

function errorTypeOf(error: unknown): string {
  const { code, name } = Object(error) as { code?: unknown; name?: unknown };
  return (
    [code, name].find((each): each is string => typeof each === 'string' && each !== '') ?? '_OTHER'
  );
}
