import { shellWord } from '../../cli/shared/terminal.ts';
import { runProgram } from './command-line.ts';

export const DOWN = '\x1b[B';

/** Runs a command on a real terminal. Each step is the words to wait for, and what to type before Enter. */
export function converse(words, options, steps) {
  const line = `stty cols 120 rows 40; exec ${words.map(shellWord).join(' ')}`;
  const env = { PATH: process.env.PATH, NO_COLOR: '1', ...options.env };
  const waiting = [...steps];
  return runProgram('script', ['-qec', line, '/dev/null'], { ...options, env }, (child) => {
    let unanswered = '';
    child.stdout.on('data', (text) => {
      unanswered += text;
      if (!waiting[0] || !unanswered.includes(waiting[0][0])) return;
      unanswered = '';
      child.stdin.write(`${waiting.shift()[1]}\r`);
    });
  });
}
