import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface Listener {
  url: string;
  server: Server;
  close(): void;
}

export interface Answer {
  status: number;
  body: string;
  headers?: Record<string, string | string[]>;
}

export async function listenOnLoopback(
  serve: (request: IncomingMessage, response: ServerResponse) => Promise<void>,
): Promise<Listener> {
  const server = createServer({ keepAliveTimeout: 120_000, requestTimeout: 0 }, (request, response) => {
    serve(request, response).catch((error: unknown) => send(response, { status: 500, body: String(error) }));
  });
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 2048 }), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    server,
    close: () => server.close().closeAllConnections(),
  };
}

export function send(response: ServerResponse, { status, body, headers }: Answer): void {
  if (!response.headersSent) response.writeHead(status, headers).end(body);
}

export function json(status: number, body: unknown, headers?: Answer['headers']): Answer {
  return { status, body: JSON.stringify(body), headers: { 'content-type': 'application/json', ...headers } };
}
