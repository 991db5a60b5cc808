#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { checkCommand } from "./check.ts";
import { EXIT_CODES } from "./exit-codes.ts";
import { verifyCommand } from "./verify.ts";

const program = new Command("tidemark").description("Tools for Tidemark, and for the histories of any store");
program.exitOverride();
for (const command of [checkCommand(), verifyCommand()]) program.addCommand(command.exitOverride());

// A reader such as `head` may leave early. The exit code still has to tell the verdict.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  // Commander has already printed its own errors, and throws after --help too.
  if (!(error instanceof CommanderError)) console.error(error);
  process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : EXIT_CODES.unusable;
}
