import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { buffer } from 'node:stream/consumers';

export interface AwsRequest {
  service: string;
  region: string;
  /** Empty for S3 and Lambda, which say it with the path. */
  action: string;
  method: string;
  path: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
  /** Empty unless the service speaks the query protocol. */
  form: URLSearchParams;
}

export interface Reply {
  status: number;
  body: string | Buffer;
  headers?: OutgoingHttpHeaders;
}

export async function readRequest(incoming: IncomingMessage): Promise<AwsRequest> {
  const { headers, method = 'GET', url: path = '/' } = incoming;
  const [, region = '', service = ''] =
    /([^/]+)\/([^/]+)\/aws4_request/.exec(headers.authorization ?? '') ?? [];
  const body = await buffer(incoming);
  const form = new URLSearchParams(headers['content-type']?.includes('urlencoded') ? body.toString() : '');
  const action = form.get('Action') ?? String(headers['x-amz-target'] ?? '').replace(/^.*\./, '');
  return { service, region, action, method, path, headers, body, form };
}

export const withBody = (request: AwsRequest, body: string): AwsRequest => ({
  ...request,
  body: Buffer.from(body),
});
