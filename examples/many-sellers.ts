// A backend that calls Noon for many sellers. Each has its own session, and its key is read only when a login needs it.
// Its role needs examples/many-sellers.iam.json.
import { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { NoonApp } from './noon-app.ts';

export class Sellers {
  private readonly secrets = new SecretsManagerClient({
    requestHandler: { requestTimeout: 30_000, throwOnRequestTimeout: true },
  });
  private readonly apps = new Map<string, NoonApp>();

  constructor(
    private readonly baseUrl: string,
    private readonly secretPrefix: string,
  ) {}

  /** `name` is the account that `add` reported. One seller's lock, or its new key, touches no other. */
  get(name: string): NoonApp {
    const app = this.apps.get(name) ?? new NoonApp(this.baseUrl, this.secretPrefix + name, this.secrets);
    this.apps.set(name, app);
    return app;
  }

  /** For a seller that has left. Its session may outlive its key. */
  forget(name: string): void {
    this.apps.delete(name);
  }
}
