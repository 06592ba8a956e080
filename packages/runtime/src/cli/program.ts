import { Command, Option } from 'commander';
import { call } from './call.ts';
import { control } from './control.ts';
import { deadLetters } from './dead-letters.ts';
import { wholeNumber, withBusFlags } from './flags.ts';
import { protocols } from './protocols.ts';
import { ps } from './ps.ts';
import { run } from './run.ts';
import { state } from './state.ts';
import { top } from './top.ts';

const SERVICE = 'its name, its class, or the start of its name';
const ARGUMENTS = 'each is JSON, or else a plain string';
const ARGUMENT_FILE = 'read the arguments from a JSON array; - is stdin';
const EPILOGUE = `
Without --bus, a command looks at all of this user's local buses. IPCM_ROUTE
holds the URL of a bus's server, with its password.

Exit codes: 0 success, 1 failure, 2 a wrong command line.`;

const examples = (...lines: string[]): string =>
  `\nExamples:${lines.map((line) => `\n  ${line}`).join('')}`;

export function program(version: string): Command {
  const ipcm = new Command('ipcm')
    .description('Looks at, calls and hosts ipcm services.')
    .version(version)
    .exitOverride()
    .addHelpText('after', examples('ipcm run counter.js', 'ipcm call Counter add 2', 'ipcm top'))
    .addHelpText('after', EPILOGUE);
  const onBus = (name: string, description: string, ...samples: string[]): Command =>
    withBusFlags(
      ipcm
        .command(name)
        .description(description)
        .addHelpText('after', examples(...samples)),
    );

  onBus('ps', 'list the services, as a tree', 'ipcm ps', 'ipcm ps --bus "$INFO" --json').action(ps);

  onBus('top', 'watch what the services are doing', 'ipcm top', 'ipcm top --count 2 --json')
    .option('--interval <ms>', 'the pause between samples', wholeNumber(1), 1000)
    .option('--count <n>', 'print this many samples, and end', wholeNumber(1))
    .action(top);

  onBus(
    'call',
    'call a method, and print its result',
    'ipcm call Counter add 2',
    `ipcm call users save ada '{"admin":true}'`,
    'ipcm call users save --args user.json',
  )
    .argument('<service>', SERVICE)
    .argument('<method>', 'the method to call')
    .argument('[args...]', ARGUMENTS)
    .option('--args <file>', ARGUMENT_FILE)
    .option('--timeout <ms>', '0 for no limit (default: 30000)', wholeNumber(0))
    .option('--key <key>', 'call this key of an entity, or the replica that it belongs to')
    .addOption(new Option('--all', 'call every replica').conflicts(['key', 'stream']))
    .option('--stream', 'read a generator method, an item a line')
    .action(call);

  onBus(
    'state',
    "list an entity's keys, or print the stored state of one",
    'ipcm state accounts',
    'ipcm state accounts a-1',
  )
    .argument('<service>', SERVICE)
    .argument('[key]', 'the key whose state to print')
    .option('--prefix <text>', 'list only the keys that start with this')
    .action(state);

  onBus(
    'run',
    'host the services that a file exports',
    'ipcm run counter.js --watch',
    'ipcm run resizer.js --bus "$INFO" --name resizer --group --replicas 4',
    'ipcm run jobs.js --protocol sqlite --route jobs.db',
  )
    .argument('<file>', 'a JavaScript or TypeScript module')
    .argument('[args...]', `for the constructor; ${ARGUMENTS}`)
    .option('--args <file>', ARGUMENT_FILE)
    .option('--export <name>', 'host only this export')
    .option('--name <name>', 'its name on the bus (default: that of its class)')
    .option('--replicas <n>', 'how many instances to start', wholeNumber(1))
    .option('--group', 'share the name with services of other programs')
    .option('--store <place>', "for entities: a SQLite file's path, or a server's URL")
    .option('--watch', "reload when code in the file's folder changes")
    .addOption(new Option('--protocol <name>', 'open a bus of this kind').conflicts('bus'))
    .addOption(new Option('--route <route>', 'open the bus at this path or URL').conflicts('bus'))
    .action(run);

  onBus('stop', 'stop a service, for good', 'ipcm stop Counter', 'ipcm stop Counter --kill')
    .argument('<service>', SERVICE)
    .option('--kill', 'end it at once, without on_cleanup')
    .action((service, flags) => control(flags.kill ? 'kill' : 'stop', service, flags));

  onBus('reload', "load a service's code anew, failing no call", 'ipcm reload Counter')
    .argument('<service>', SERVICE)
    .action((service, flags) => control('reload', service, flags));

  onBus(
    'dead-letters',
    'list the messages that were set aside',
    'ipcm dead-letters',
    'ipcm dead-letters --retry "$ID"',
  )
    .option('--retry <id>', 'put this one back in its mailbox')
    .action(deadLetters);

  ipcm
    .command('protocols')
    .description('say which protocols work here, and why not')
    .argument('[names...]', 'short names, packages or paths; exit with 1 unless all work')
    .option('--json', 'print JSON')
    .addHelpText('after', examples('ipcm protocols', 'ipcm protocols sqlite ./my-protocol.js'))
    .action(protocols);

  return ipcm;
}
