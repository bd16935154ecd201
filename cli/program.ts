import { Command, CommanderError } from "commander";
import { messageOf, UserError } from "../model/errors.ts";
import { type Io, printJson, UsageError } from "./io.ts";
import { flag, settingsOf } from "./settings.ts";
import { GROUPS } from "./specs/all.ts";
import { type CommandSpec, examplesOf } from "./specs/spec.ts";
import { plain, wantsColour } from "./terminal.ts";
import { version } from "./version.ts";

const FIRST_STEPS = ["paddock init fleet", "paddock check fleet", "paddock status --data-dir /var/lib/paddock"];

const examples = (lines: string[]): string => `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;

export function buildProgram(io: Io, done: (status: number) => void): Command {
  const program = new Command("paddock")
    .description("Runs containers from a Git repository, each behind the isolation that policy demands.")
    .version(version(), "-V, --version", "print the release")
    .enablePositionalOptions()
    .exitOverride()
    .showHelpAfterError("(flags go after the command; add --help for usage)")
    .configureHelp({
      minWidthToWrap: 20,
      subcommandTerm: (command) => command.name(),
      styleTitle: (title) => `\x1b[1m${title}\x1b[0m`,
    })
    .configureOutput({
      writeOut: (text) => io.stdout.write(text),
      writeErr: (text) => io.stderr.write(text),
      outputError: (text, write) => write(text.split("\n").map(plain).join("\n")),
      getOutHasColors: () => wantsColour(io.stdout, io.env),
      getErrHasColors: () => wantsColour(io.stderr, io.env),
    })
    .addHelpText("after", examples(FIRST_STEPS))
    .addHelpText(
      "after",
      "\nEvery flag also works as a variable (--data-dir is PADDOCK_DATA_DIR),\nor in the file that --config names.",
    );

  const add = (parent: Command, spec: CommandSpec): void => {
    const command = parent.command(spec.usage).description(spec.summary);
    command.showHelpAfterError(`(${("hint" in spec && spec.hint) || "add --help for usage"})`);
    command.addHelpText("after", examples(examplesOf(spec)));
    for (const child of spec.commands ?? []) add(command, child);
    if (!("load" in spec)) return;
    if (spec.choices) command.registeredArguments[0]?.choices(spec.choices);
    for (const option of spec.flags()) command.addOption(option);
    command
      .addOption(flag("--json", spec.json ?? "print JSON"))
      .addOption(flag("--config <file>", "a YAML file of flags and their values"))
      .action(async () => {
        try {
          const settings = await settingsOf(command, program, io.env);
          // Other commands run to their end, so that `paddock check | head` keeps its status.
          if (settings.watch || settings.follow) io.stdout.on?.("error", () => process.exit());
          const handler = await spec.load();
          done(await handler(settings as never, io, ...command.args));
        } catch (error) {
          // A program that asked for JSON gets JSON, whatever happens.
          if (command.getOptionValue("json") && isExpected(error))
            printJson(io, { ok: false, error: messageOf(error) });
          throw error;
        }
      });
  };
  for (const [title, specs] of Object.entries(GROUPS)) {
    program.commandsGroup(`${title}:`);
    for (const spec of specs) add(program, spec);
  }
  program.helpCommand("help [command]", "show a command's flags and examples");
  program
    .command("__complete [words...]", { hidden: true })
    .action(async (words: string[]) => (await import("./completion/complete.ts")).complete(program, words, io));
  return program;
}

/** The exit status of a failure of the command in `args`: `usual`, unless the command has one of its own. */
export function failureStatusOf(args: readonly string[], usual: number): number {
  const specs = Object.values(GROUPS).flat();
  const spec = specs.find(({ usage }) => usage.split(" ", 1)[0] === args[0]);
  return (spec && "load" in spec ? spec.failureStatus : undefined) ?? usual;
}

/** Resolves to the exit status. For most commands: 0 fine, 1 a denial, a problem or a failure, 2 wrong usage. */
export async function run(args: string[], io: Io): Promise<number> {
  let status = 0;
  try {
    await buildProgram(io, (result) => (status = result)).parseAsync(args, { from: "user" });
    return status;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : failureStatusOf(args, 2);
    if (isExpected(error) && (error as NodeJS.ErrnoException).code === "EPIPE") return 0;
    const stack = error instanceof Error && !isExpected(error) ? error.stack : undefined;
    io.stderr.write(`error: ${stack ?? plain(messageOf(error))}\n`);
    return failureStatusOf(args, error instanceof UsageError ? 2 : 1);
  }
}

/** A refusal by the operating system names its cause and its file, so it needs no stack trace either. */
function isExpected(error: unknown): boolean {
  return error instanceof UserError || error instanceof UsageError || (error instanceof Error && "syscall" in error);
}
