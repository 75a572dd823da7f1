import type { Identity } from '../util/identity.ts';

/** `shop@p1234.idp.noon.partners` gives `shop`, or if that is taken `shop-p1234`, `shop-2` and so on. */
export function nameFromIdentifier(
  { channelIdentifier, userCode }: Identity,
  isTaken: (name: string) => boolean = () => false,
): string {
  const identifier = channelIdentifier ?? userCode ?? '';
  const [user = ''] = identifier.split('@');
  const [, project] = /@(p\d{1,12})\./.exec(identifier) ?? [];
  const plain = user.replace(/[^\w.-]+/g, '-').replace(/^[^A-Za-z0-9]+/, '') || 'shop';
  // Leaves room for an ending.
  const stem = plain.slice(0, 50);
  let name = [plain.slice(0, 64), ...(project ? [`${stem}-${project}`] : [])].find((one) => !isTaken(one));
  for (let place = 2; name === undefined; place++)
    if (!isTaken(`${stem}-${place}`)) name = `${stem}-${place}`;
  return name;
}
