#!/usr/bin/env node
import { CommanderError } from '@commander-js/extra-typings';
import { failed, NO_ACCOUNT } from '../lib/ledger/report.ts';
import { BAD_INPUT_CODES } from '../lib/util/error-codes.ts';
import { hasCode, Problem } from '../lib/util/problem.ts';
import { createProgram } from './program.ts';
import { PartlyDone, type GlobalOptions } from './shared/command.ts';
import { handleOutputErrors } from './shared/output-errors.ts';
import { EXIT, printJson, say } from './shared/terminal.ts';

function explain(thrown: unknown, { json }: GlobalOptions): number {
  const [error, report] = thrown instanceof PartlyDone ? [thrown.cause, thrown.report] : [thrown, {}];
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.badInput;
  const { code, cure, requestIds, trace, error: oneLine } = failed(NO_ACCOUNT, error);
  // Our own problems are already safe to show, and a policy's run over many lines.
  const message = error instanceof Problem ? error.message : oneLine;
  if (json) printJson({ ...report, error: { code, message, cure, requestIds, trace } });
  else {
    const frames = trace?.map((frame) => `  at ${frame}`) ?? [];
    say(
      [message, ...frames, cure, requestIds && `Noon's request id: ${requestIds.join()}`]
        .filter(Boolean)
        .join('\n'),
    );
  }
  if (code === 'declined') return EXIT.declined;
  if (code === 'dead-key') return EXIT.notWell;
  return hasCode(error, ...BAD_INPUT_CODES) ? EXIT.badInput : EXIT.unreachable;
}

// The SDK's notice about future Node versions is no help to someone on call.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
handleOutputErrors();

const program = await createProgram(process.argv.slice(2));
await program.parseAsync().catch((error: unknown) => (process.exitCode = explain(error, program.opts())));
