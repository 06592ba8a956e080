import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { resolve } from 'node:path';
import { FrameReader, prefixed } from '@ipcm/protocol-base';
import { afterPoll, settlesWithin } from '../platform/clock.ts';
import { mainArguments, ORDERS_FD, REPORTS_FD } from '../platform/entry-points.ts';
import { signalIfThere } from '../platform/identity.ts';
import { childEnv, childExecArgv } from '../platform/node-flags.ts';
import { badOption } from '../platform/options.ts';
import { guardGroup, OWN_GROUP, signalGroup } from '../platform/process-groups.ts';
import { warn } from '../platform/report.ts';
import {
  lastDirectory,
  nearestDirectory,
  workingDirectory,
} from '../platform/working-directory.ts';
import { starterEnd } from './control.ts';
import { ownOutputs } from './direct-output.ts';
import { MAX_CONTROL_BYTES } from './orders.ts';
import { type RunnerExit, type Launch, type LaunchSettings, openRedirects } from './runner.ts';

const DEBUG_FD = 5;
const WRAPPER_PATIENCE_MS = 1000;

/** What `exec.cwd` meant at the first launch, for the restarts. */
const chosenDirectories = new WeakMap<LaunchSettings, string>();

function directoryFor(settings: LaunchSettings): string {
  const chosen = settings.exec?.cwd;
  if (chosen !== undefined && !chosenDirectories.has(settings)) {
    if (!existsSync(chosen)) throw badOption(`The working directory ${chosen} does not exist.`);
    chosenDirectories.set(settings, resolve(lastDirectory(), chosen));
  }
  const wanted = chosenDirectories.get(settings) ?? workingDirectory() ?? lastDirectory();
  const cwd = nearestDirectory(wanted);
  if (cwd !== wanted) warn(`The working directory ${wanted} is gone, so services start in ${cwd}.`);
  return cwd;
}

export const launchProcess: Launch = (job, settings, onReport) => {
  const { exec = {}, detached = false } = settings;
  const cwd = directoryFor(settings);
  const [command, ...args] = [
    ...(exec.wrapper ?? []),
    exec.execPath ?? process.execPath,
    ...(exec.execArgv ?? childExecArgv(cwd)),
    ...mainArguments('process'),
  ];
  const redirects = openRedirects(settings);
  // A daemon that kept its starter's output open would hang whoever waits for the end of that.
  const inherit = (fd: number): number | 'ignore' => (detached ? 'ignore' : fd);
  const { stdout, stderr } = ownOutputs();
  const keepsStderr = redirects.stderr !== undefined && !detached;
  const child = process.getBuiltinModule('node:child_process').spawn(command!, args, {
    // Inherited where it can be, since a program may run in a folder that it may not enter.
    cwd: cwd === workingDirectory() ? undefined : cwd,
    env: { ...childEnv(cwd), ...exec.env },
    detached: OWN_GROUP || detached,
    windowsHide: true,
    stdio: [
      'ignore',
      redirects.stdout ?? inherit(stdout),
      redirects.stderr ?? inherit(stderr),
      'pipe',
      'pipe',
      ...(keepsStderr ? [stderr] : []),
    ],
  });
  redirects.close();
  child.unref();
  const exited = new Promise<RunnerExit>((resolve) => {
    child
      .once('exit', (code, signal) => resolve({ code, signal }))
      .on('error', (error) => resolve({ code: null, signal: null, error }));
  });
  const { pid } = child;
  const [orders, reports] = [ORDERS_FD, REPORTS_FD].map((fd) =>
    (child.stdio?.[fd] as Socket | undefined)?.on('error', () => {}).unref(),
  );
  const closeChannel = (): void => [orders, reports].forEach((pipe) => pipe?.destroy());
  if (pid === undefined || !orders || !reports) {
    closeChannel();
    return { childPid: undefined, closed: exited, send() {}, kill() {} };
  }

  let servicePid: number | undefined;
  const control = starterEnd(
    (frame) => orders.writable && orders.write(prefixed(frame)),
    (report) => {
      if (report.type === 'started') servicePid = report.pid;
      onReport(report);
    },
    detached,
  );
  const reader = new FrameReader(MAX_CONTROL_BYTES, control.receive);
  const kill = (): void => {
    signalGroup(pid, 'SIGKILL');
    if (servicePid !== undefined && servicePid !== pid) signalIfThere(servicePid, 'SIGKILL');
  };
  const silent = new Promise((resolve) => reports.once('close', resolve));
  reports.on('data', (chunk: Buffer) => {
    try {
      reader.push(chunk);
    } catch {
      // Something else in the child has written to the channel, and nothing on it can be trusted.
      kill();
    }
  });
  const wiring = { detached, stdout: 1, stderr: 2, debug: keepsStderr ? DEBUG_FD : 2 };
  control.send({ type: 'run', job, wiring });
  const unguard = detached ? undefined : guardGroup(pid);

  const close = async (): Promise<RunnerExit> => {
    if (exec.wrapper?.length) {
      // A wrapper that forks may end long before the service, or go on after it.
      await Promise.race([silent, exited.then(() => (servicePid === pid ? undefined : silent))]);
      if (!(await settlesWithin(exited, WRAPPER_PATIENCE_MS))) kill();
    }
    const closing = await exited;
    signalGroup(pid, 'SIGKILL');
    await Promise.race([
      silent,
      new Promise<void>((resolve) => afterPoll(() => afterPoll(resolve))),
    ]);
    control.close();
    closeChannel();
    await unguard?.();
    return closing;
  };
  return { childPid: pid, closed: close(), send: control.send, kill, letGo: () => orders.end() };
};
