const CURES: [reply: RegExp, cure: string][] = [
  [/\bOOM\b/, 'The server is out of memory. Let the readers catch up, or raise maxmemory.'],
  [/\b(READONLY|MASTERDOWN)\b/, 'This is a read-only replica. Connect to the primary.'],
  [
    /\b(MOVED|ASK|CLUSTERDOWN|CROSSSLOT)\b|cluster mode/,
    'Redis Cluster is not supported. Use a single primary, alone or under Sentinel.',
  ],
  [
    /\bNOPERM\b|ACL failure|can't (run this command|access at least one|publish)/,
    "The user needs scripts, INFO, TIME, publish and subscribe, on the keys and channels 'ipcm:*'.",
  ],
  [/\bMISCONF\b/, 'The server cannot write to its disk. See its log.'],
  [/\bNOREPLICAS\b/, 'Too few replicas are up for min-replicas-to-write.'],
  [/max number of clients/, 'Each peer needs a connection. Raise maxclients.'],
];

export function isOutage(error: unknown): boolean {
  const { name, message } = error as Error;
  return name !== 'ReplyError' || /\b(LOADING|READONLY|MASTERDOWN|BUSY|NOBUS)\b/.test(message);
}

export const cureFor = (error: unknown): string | undefined =>
  CURES.find(([reply]) => reply.test((error as Error).message))?.[1];
