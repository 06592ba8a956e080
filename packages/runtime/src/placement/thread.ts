import { bundleScript, isBundled, mainFile } from '../platform/entry-points.ts';
import { threadFlags } from '../platform/thread-flags.ts';
import { starterEnd } from './control.ts';
import { ownOutputs } from './direct-output.ts';
import { type RunnerExit, type Launch, openRedirects } from './runner.ts';

export const launchThread: Launch = (job, settings, onReport) => {
  const { MessageChannel, receiveMessageOnPort, Worker } =
    process.getBuiltinModule('node:worker_threads');
  const { exec = {} } = settings;
  // A channel of our own, so that `parentPort` stays the user's.
  const { port1: port, port2: control } = new MessageChannel();
  const flags = threadFlags(exec.execArgv);
  const worker = new Worker(isBundled ? bundleScript('thread') : mainFile('thread'), {
    eval: isBundled,
    workerData: { control },
    transferList: [control],
    execArgv: flags.execArgv,
    env: exec.env
      ? (JSON.parse(
          JSON.stringify({ ...(flags.env ?? process.env), ...exec.env }),
        ) as NodeJS.ProcessEnv)
      : flags.env,
  });
  worker.unref();
  let redirects: ReturnType<typeof openRedirects>;
  try {
    redirects = openRedirects(settings);
  } catch (error) {
    void worker.terminate();
    throw error;
  }
  const { send, receive, close } = starterEnd((frame) => port.postMessage(frame), onReport);
  port.on('message', receive).unref();
  const { stdout, stderr } = ownOutputs();
  send({
    type: 'run',
    job,
    wiring: {
      detached: false,
      stdout: redirects.stdout ?? stdout,
      stderr: redirects.stderr ?? stderr,
      debug: stderr,
    },
  });
  const closed = new Promise<RunnerExit>((resolve) => {
    let error: unknown;
    worker.on('error', (fault) => (error = fault));
    worker.once('exit', (code) => {
      for (let last; (last = receiveMessageOnPort(port));) receive(last.message);
      close();
      port.close();
      redirects.close();
      resolve({ code, signal: null, error });
    });
  });
  return { childPid: undefined, closed, send, kill: () => void worker.terminate() };
};
