import { json, type Answer } from '../http.ts';

export const REGION = 'eu-west-1';
export const AWS_ACCOUNT = '123456789012';

export function arnOf(service: string, resource: string): string {
  return `arn:aws:${service}:${REGION}:${AWS_ACCOUNT}:${resource}`;
}

export class AwsFault extends Error {
  constructor(
    readonly type: string,
    message: string,
    readonly status = 400,
  ) {
    super(message);
  }
}

export function escapeXml(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

/** An answer in the query protocol of SNS and STS. */
export function xmlAnswer(action: string, result: string): Answer {
  const body = `<${action}Response><${action}Result>${result}</${action}Result></${action}Response>`;
  return { status: 200, body, headers: { 'content-type': 'text/xml' } };
}

export function faultAnswer(service: string, { type, message, status }: AwsFault): Answer {
  if (service !== 'sns' && service !== 'sts')
    return json(status, { __type: type, message }, { 'x-amzn-errortype': type });
  const body = `<ErrorResponse><Error><Code>${type}</Code><Message>${escapeXml(message)}</Message></Error></ErrorResponse>`;
  return { status, body, headers: { 'content-type': 'text/xml' } };
}
