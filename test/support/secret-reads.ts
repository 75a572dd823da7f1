import { roleArn, sessionOf } from '../../drill/trail-events.ts';

export const THIEF = sessionOf(roleArn('build'), 'shop-web');
export const watch = (mode, more) => ({
  secretRead: { allow: [roleArn('shop-*')] },
  accounts: ['shop', 'outlet'],
  mode,
  ...more,
});
