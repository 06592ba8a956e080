export { IpcmInstrumentation } from './instrumentation.ts';
